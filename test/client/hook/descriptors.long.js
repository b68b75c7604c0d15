import fs from 'node:fs';
import t from 'tap';
import { VERIFIER_PACKAGES } from '#client/hook/packages.js';
import { run } from '../../helpers/run.js';
import { CALL, hookedProject, IMPORT } from './programs/setup.js';

const { write, node, urls, project } = await hookedProject(t);
const [good, revoked] = urls.map((url) => new URL(url).port);

/** Runs `code` with 128 descriptors, and then connects to both servers. */
function afterBurst(code) {
  const file = write(
    'burst.mjs',
    `import fs from 'node:fs';
    import tls from 'node:tls';
    const open = (port) => tls.connect({ host: '127.0.0.1', port });
    const outcome = (socket) => new Promise((resolve) =>
      socket.on('secureConnect', () => resolve('ok')).on('error', resolve)).finally(() => socket.destroy());
    const files = [];
    const fill = () => { try { for (let i = 0; i < 200; i++) files.push(fs.openSync('/dev/null')); } catch {} };
    const free = () => files.splice(0).forEach((file) => fs.closeSync(file));
    ${code}
    const { Rejection } = await import('lrplus/client');
    console.log(await outcome(open(${good})), (await outcome(open(${revoked}))) instanceof Rejection);`,
  );
  const words = ['-c', 'ulimit -n 128; exec "$@"', '-', process.execPath, '--no-warnings', ...IMPORT, file];
  return run('sh', words, { cwd: project, env: { LRPLUS_STATE: 'state' }, timeout: 60_000 });
}
const printed = (stdout) => ({ status: 0, stdout, stderr: '' });

const BURST = `
  const outcomes = await Promise.all(Array.from({ length: 150 }, () => outcome(open(${good}))));
  console.log([...new Set(outcomes.map((one) => one.code ?? one))].join());`;

t.test('in a burst of connections, those that got a descriptor succeed', async (t) => {
  t.same(await afterBurst(BURST), printed('ok,EMFILE\nok true\n'));
  const hooks = `(await import('node:module')).register('data:text/javascript,');`;
  t.same(await afterBurst(hooks + BURST), printed('ok,EMFILE\nok true\n'), 'with module hooks');
});

t.test(
  'connections work after open files have used up the descriptors, at any moment of loading',
  async (t) => {
    for (const delay of [0, 5, 30, 100]) {
      const code = `
      const first = outcome(open(${good}));
      let greedy;
      const start = new Promise((resolve) => setTimeout(resolve, ${delay})).then(() => (greedy = setInterval(fill, 1)));
      await start.then(() => new Promise((resolve) => setTimeout(resolve, 300)));
      clearInterval(greedy);
      free();
      await first;`;
      t.same(await afterBurst(code), printed('ok true\n'), `after ${delay} ms`);
    }
    const inThreadPool = `
    const socket = open(${good});
    socket.prependListener('connect', () => {
      for (let i = 0; i < 5000; i++) fs.open('/dev/null', (error, file) => error || files.push(file));
    });
    await outcome(socket);
    await new Promise((resolve) => setTimeout(resolve, 300));
    free();`;
    t.same(await afterBurst(inThreadPool), printed('ok true\n'), 'in the thread pool');
  },
);

t.test('a connection that has the last descriptor fails with a reason, and the next one works', async (t) => {
  const code = `fill(); fs.closeSync(files.pop());
    const socket = open(${good});
    console.log((await outcome(socket)).message); free();`;
  t.match(await afterBurst(code), { stdout: /^.*(no file descriptor|EMFILE).*\nok true\n$/ });
});

t.test('the program may import the client while the verifier loads', async (t) => {
  const code = `console.log((await Promise.all([outcome(open(${good})), import('lrplus/client')]))[0]);`;
  t.same(await afterBurst(code), printed('ok\nok true\n'));
});

t.test('register() has its code already, and sets no descriptors aside', async (t) => {
  const code = `${CALL}
    const fs = await import('node:fs');
    const { openSync } = fs;
    fs.default.openSync = (file, ...rest) => (/register/.test(file) && console.log(file), openSync(file, ...rest));
    console.log(await (await import('./probe.cjs')).default());`;
  t.same(await node([write('call.mjs', code)], {}), printed('served revoked\n'));
});

t.test("the list of the verifier's packages names all that it imports", async (t) => {
  const files = new Set([import.meta.resolve('#client/hook/start.js')]);
  const packages = new Set();
  for (const file of files) {
    const source = fs.readFileSync(new URL(file), 'utf8');
    for (const [, name] of source.matchAll(/^(?:import|export) (?:.* from )?'(?!node:)(.*)';$/gm)) {
      if (name.startsWith('.')) files.add(new URL(name, file).href);
      else packages.add(/^(@[^/]+\/)?[^/]+/.exec(name)[0]);
    }
  }
  t.same(packages, new Set(VERIFIER_PACKAGES));
});
