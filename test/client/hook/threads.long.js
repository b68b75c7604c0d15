import t from 'tap';
import { CALL, hookedProject, IMPORT, protectedOutput, REQUIRE } from './programs/setup.js';

const { write, node } = await hookedProject(t);

// These hooks connect while they are imported, while they are initialized and while they load a module. Every
// resolution waits for a connection, as it does in a loader that fetches an import map.
write(
  'eager.mjs',
  `import probe from './probe.cjs';
  const imported = await probe();
  let initialized;
  export const initialize = () => void (initialized = probe());
  export const resolve = async (specifier, context, next) => (await initialized, next(specifier, context));
  export async function load(url, context, next) {
    if (url !== 'probe:') return next(url, context);
    const text = [imported, await initialized, await probe()].join('\\n');
    return { format: 'module', shortCircuit: true, source: 'console.log(' + JSON.stringify(text) + ')' };
  }`,
);
write(
  'lazy.mjs',
  `export async function load(url, context, next) {
    if (url !== 'probe:') return next(url, context);
    const text = await (await import('./probe.cjs')).default();
    return { format: 'module', shortCircuit: true, source: 'console.log(' + JSON.stringify(text) + ')' };
  }`,
);
const hooks = (name) => `(await import('node:module')).register('./${name}.mjs', import.meta.url);`;
const PROBE = `await import('probe:');`;
const later = write('later.mjs', hooks('eager') + PROBE);
const probeOnly = write('probe-only.mjs', PROBE);

t.test('hooks that are registered later are protected from their first line', async (t) => {
  t.same(await node([...IMPORT, later]), protectedOutput(3), '--import');
  t.same(await node([...REQUIRE, later]), protectedOutput(3), '--require');
  const env = { LRPLUS_STATE: 'state', NODE_OPTIONS: IMPORT.join(' ') };
  t.same(await node([later], env), protectedOutput(3), 'NODE_OPTIONS');
  t.same(
    await node([write('call.mjs', CALL + hooks('eager') + PROBE)], {}),
    protectedOutput(3),
    'register()',
  );
  const inWorker = `new worker_threads.Worker(${JSON.stringify(later)})`;
  t.same(await node([...IMPORT, '-e', inWorker]), protectedOutput(3), 'in a worker');
});

t.test('hooks that were registered earlier are protected from then on', async (t) => {
  const early = write('early.mjs', hooks('lazy'));
  t.same(await node(['--import', early, ...IMPORT, probeOnly]), protectedOutput());
  t.same(
    await node(['--throw-deprecation', '--loader', './lazy.mjs', ...IMPORT, probeOnly]),
    protectedOutput(),
  );
  t.same(await node([write('call.mjs', hooks('lazy') + CALL + PROBE)], {}), protectedOutput());
  const saved = `const { register } = await import('node:module'); ${CALL}
    register('./lazy.mjs', import.meta.url); await new Promise(setImmediate); ${PROBE}`;
  t.same(await node([write('saved.mjs', saved)], {}), protectedOutput());
});

t.test('a --loader that connects at once is protected by --require, and reported otherwise', async (t) => {
  t.same(await node(['--loader', './eager.mjs', ...REQUIRE, probeOnly]), protectedOutput(3));
  t.match(await node(['--loader', './eager.mjs', ...IMPORT, probeOnly]), {
    stdout: /^served served\n.*\nserved revoked\n$/,
    stderr: /^lrplus: module hooks ran before lrplus.*--require lrplus\/register"\n$/,
  });
});

t.test('a program without module hooks starts no loader thread and loads no verifier', async (t) => {
  const code = `console.log(process.report.getReport().workers.length,
    process.moduleLoadList.some((name) => name.endsWith('esm/hooks')))`;
  for (const flags of [IMPORT, REQUIRE]) t.equal((await node([...flags, '-e', code])).stdout, '0 false\n');
});

t.test('workers start whatever values the process-wide flags have', async (t) => {
  const start = write('start.cjs', `new (require('worker_threads').Worker)(__dirname + '/probe.cjs')`);
  for (const flags of [
    ['--title=a, b'],
    ['--title', 'a, b', '--max-old-space-size=500', '--title=flags: c,\n--title, '],
  ])
    t.same(await node([...flags, ...IMPORT, start]), protectedOutput(), flags.join(' '));
});

t.test('workers start after the program has left the folder in which lrplus is installed', async (t) => {
  const start = write(
    'leave.cjs',
    `process.chdir('/'); new (require('worker_threads').Worker)(__dirname + '/probe.cjs')`,
  );
  t.same(await node([...IMPORT, start]), protectedOutput());
  t.same(
    await node([start], { LRPLUS_STATE: 'state', NODE_OPTIONS: '-r lrplus/register' }),
    protectedOutput(),
  );
});
