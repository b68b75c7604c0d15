import t from 'tap';
import { CALL, hookedProject, IMPORT, protectedOutput, REQUIRE } from './programs/setup.js';

const { at, write, node } = await hookedProject(t);
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? ['--permission', ...(process.allowedNodeEnvironmentFlags.has('--allow-net') ? ['--allow-net'] : [])]
  : ['--experimental-permission'];

/** Writes a program in which `wait(child)` waits for a child and `probe` is a script that prints a probe's result. */
const program = (code) =>
  write(
    'parent.mjs',
    `import cp from 'node:child_process';
    const { fork } = cp;
    const probe = ${JSON.stringify(at('probe.cjs'))};
    const wait = (child) => new Promise((resolve) => child.on('exit', resolve));
    const print = (text) => process.stdout.write(text);
    ${code}`,
  );

t.test('a fork and its descendants are protected, whatever their folder, variables and flags', async (t) => {
  const OWN = `{ cwd: '/', env: {}, execArgv: [] }`;
  const middle = write('middle.cjs', `require('child_process').fork(__dirname + '/probe.cjs', ${OWN})`);
  const forks = `
    await wait(fork(probe, { cwd: '/' }));
    await wait(fork(${JSON.stringify(middle)}, { env: { JOB: '1' }, execArgv: ['--no-warnings'] }));`;
  t.same(await node([...IMPORT, program(forks)]), protectedOutput(2), '--import');
  const env = { LRPLUS_STATE: 'state', NODE_OPTIONS: '--import=lrplus/register' };
  t.same(await node([program(forks)], env), protectedOutput(2), 'NODE_OPTIONS');
  t.same(await node([program(CALL + forks)], {}), protectedOutput(2), 'register()');
  const others = `
    const { Worker } = await import('node:worker_threads');
    await wait(new Worker(${JSON.stringify(middle)}, { env: {} }));
    await wait(fork(probe, { execArgv: ['--no-experimental-require-module'] }));
    const script = ${JSON.stringify(write('node.sh', `#!/bin/sh\nexec "${process.execPath}" "$@"`))};
    (await import('node:fs')).chmodSync(script, 0o755);
    await wait(fork(probe, { ...${OWN}, execPath: script }));
    const { default: cluster } = await import('node:cluster');
    cluster.setupPrimary({ cwd: '/', exec: ${JSON.stringify(
      write('member.cjs', `require('./probe.cjs')().then(console.log).then(() => process.disconnect())`),
    )} });
    cluster.fork();`;
  t.same(await node([...REQUIRE, program(others)]), protectedOutput(4), 'other ways to fork');
});

t.test('a spawned Node is protected, and other programs get nothing', async (t) => {
  const code = `
    const { NODE_OPTIONS } = process.env;
    const command = [process.execPath, JSON.stringify(probe)].join(' ');
    await wait(cp.spawn(process.execPath, [probe], { env: {}, stdio: 'inherit' }));
    print(cp.execFileSync('node', [probe], { env: { PATH: process.execPath.replace(/node$/, '') } }));
    print(cp.execSync(command, { cwd: '/', env: { NODE_OPTIONS } }));
    print((await (await import('node:util')).promisify(cp.exec)(command, { cwd: '/' })).stdout);
    print(cp.spawnSync('/usr/bin/env', { env: {} }).stdout);`;
  const env = { LRPLUS_STATE: 'state', NODE_OPTIONS: '--title "a b" --import lrplus/register' };
  t.same(await node([program(code)], env), protectedOutput(4));
  const byFlags = `print(cp.execSync([process.execPath, ...process.execArgv, JSON.stringify(probe)].join(' '),
    { cwd: '/', env: {} }))`;
  t.same(await node([...IMPORT, program(byFlags)]), protectedOutput());
});

t.test('a child uses the variables that were changed for it', async (t) => {
  const code = `
    await wait(fork(probe, { env: { LRPLUS_STATE: 'older' } }));
    await wait(fork(probe, { cwd: '/', env: { ...process.env, LRPLUS_EXEMPT: '127.0.0.1' } }));
    await wait(fork(probe, { cwd: '/', env: { LRPLUS_EXEMPT: 'other.example' } }));`;
  t.same(await node([...IMPORT, program(code)]), {
    status: 0,
    stdout: 'served served\nserved served\nserved revoked\n',
    stderr: '',
  });
});

t.test('a child enforces if a variable that relaxes the hook was removed for it', async (t) => {
  for (const [name, value] of [
    ['LRPLUS_EXEMPT', '127.0.0.1'],
    ['LRPLUS_REPORT_ONLY', '1'],
  ]) {
    const code = `const { ${name}, ...env } = process.env;
      await wait(fork(probe, { env }));
      await wait(fork(probe, { env: {} }));`;
    const { stdout, stderr } = await node([...IMPORT, program(code)], {
      LRPLUS_STATE: 'state',
      [name]: value,
    });
    t.equal(stdout, 'served revoked\nserved served\n', name);
    t.notMatch(stderr, /REPORT ONLY.*REPORT ONLY/s, "a child does not repeat its parent's notice");
  }
});

t.test("a script's arguments are not taken for Node's flags", async (t) => {
  const script = write(
    'arguments.cjs',
    `require('./probe.cjs')().then((text) => console.log(text, process.argv[3]))`,
  );
  const code = `for (const word of ['--permission', '--experimental-permission', '--build-snapshot'])
    await wait(fork(${JSON.stringify(script)}, [word, '--import=lrplus/register'], { execArgv: ['--no-warnings'] }));`;
  t.same(await node([...IMPORT, program(code)]), {
    status: 0,
    stdout: 'served revoked --import=lrplus/register\n'.repeat(3),
    stderr: '',
  });
});

t.test('a child may register for itself, once', async (t) => {
  const child = write(
    'own.mjs',
    `import { register } from 'lrplus/client';
    import probe from './probe.cjs';
    register({ state: process.argv[2] });
    console.log(await probe());
    try { register({ state: 'state', exempt: ['localhost'] }); } catch (error) { console.log(error.code); }`,
  );
  const code = `for (const state of ['state', 'older']) await wait(fork(${JSON.stringify(child)}, [state]));`;
  t.same(await node([program(CALL + code)], {}), {
    status: 0,
    stdout: 'served revoked\nbad-input\nserved served\nbad-input\n',
    stderr: '',
  });
});

t.test('a child may set its own variables, and then load the preload', async (t) => {
  const children = ["require('lrplus/register')", "await import('lrplus/register')"].map((load, i) =>
    write(
      `late-${i}.cjs`,
      `process.env.LRPLUS_STATE = 'older';
      (async () => { ${load}; console.log(await require('./probe.cjs')()); })()`,
    ),
  );
  const code = `for (const child of ${JSON.stringify(children)}) await wait(fork(child, { execArgv: [] }));`;
  t.has(await node([...IMPORT, program(code)]), { stdout: 'served served\nserved served\n', stderr: '' });
});

t.test('children start under the permission model', async (t) => {
  const flags = ['--no-warnings', ...PERMISSION, `--allow-fs-read=${at('probe.cjs')}`];
  const confined = `await wait(fork(probe, { execArgv: ${JSON.stringify(flags)} }));`;
  t.same(await node([...IMPORT, program(confined)]), protectedOutput());
  const both = `await wait(fork(probe, { cwd: '/' })); print(cp.execFileSync(process.execPath, ['--no-warnings', probe]));`;
  const allowed = [...PERMISSION, '--allow-fs-read=*', '--allow-child-process'];
  t.same(await node([...allowed, ...IMPORT, program(both)]), protectedOutput(2));
});

t.test('the workers of workerpool and tinypool are protected', async (t) => {
  write('pool.cjs', `require('workerpool').worker({ probe: require('./probe.cjs') })`);
  const code = `
    const { default: workerpool } = await import('workerpool');
    const { Tinypool } = await import('tinypool');
    for (const workerType of ['process', 'thread']) {
      const pool = workerpool.pool(${JSON.stringify(at('pool.cjs'))}, { workerType });
      console.log(await pool.exec('probe'));
      await pool.terminate();
    }
    for (const runtime of ['child_process', 'worker_threads']) {
      const pool = new Tinypool({ filename: probe, runtime, minThreads: 1, maxThreads: 1, env: { JOB: '1' } });
      console.log(await pool.run());
      await pool.destroy();
    }`;
  t.same(await node([...IMPORT, program(code)]), protectedOutput(4));
});
