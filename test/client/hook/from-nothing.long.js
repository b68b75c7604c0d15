import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openState } from 'lrplus/client';
import { followedWorld, REGISTER, startProgram } from '../../helpers/protected.js';
import { COMMAND, ROOT, run } from '../../helpers/run.js';
import { until } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

t.jobs = 3;

const FETCH = `fetch(process.env.URL).then((r) => r.text(), (e) => e.cause.code + ': ' + e.cause.message).then(console.log)`;
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const NETWORK = process.allowedNodeEnvironmentFlags.has('--allow-net') ? ['--allow-net'] : [];

const node = (words, env) =>
  run(process.execPath, words, { cwd: ROOT, env: { NODE_NO_WARNINGS: '1', ...env } });
const protectedRun = (code, env, flags = []) => node([...flags, ...REGISTER, '-e', code], env);

async function setUp(t) {
  const setting = await followedWorld(t);
  await setting.publish({ day: -0.01, leafStatus: [setting.leaf()] });
  return setting;
}

t.test('a program needs no earlier sync, and no usable folder', async (t) => {
  const { world, served, env, folder, publish, update } = await setUp(t);
  const client = `const { register } = require('lrplus/client'); const e = process.env;`;
  const source = `{ feed: e.LRPLUS_FEED, publisher: fs.readFileSync(e.LRPLUS_PUBLISHER), view: 'v' }`;
  t.same(await protectedRun(FETCH, env), { status: 0, stdout: 'served\n', stderr: '' });
  t.same(await node(['-e', `${client} register(${source}); ${FETCH}`], env), {
    status: 0,
    stdout: 'served\n',
    stderr: '',
  });

  await update();
  await publish({ leafStatus: [served] });
  const asText = { LRPLUS_PUBLISHER: fs.readFileSync(env.LRPLUS_PUBLISHER, 'utf8') };
  const mayRead = [ROOT, fs.realpathSync(path.join(ROOT, 'node_modules'))].map(
    (place) => `--allow-fs-read=${place}`,
  );
  const sandbox = [PERMISSION, ...NETWORK, ...mayRead];
  const inMemory = /^lrplus: warning: the state is kept only in memory, because it cannot be saved: .*\n$/;
  const cases = [
    ['absent', { LRPLUS_STATE: world.path('new/cache') }, [], /^$/],
    ['a file', { LRPLUS_STATE: env.LRPLUS_PUBLISHER }, [], inMemory],
    ['forbidden', { LRPLUS_STATE: folder, ...asText }, sandbox, inMemory],
    ['read-only', { LRPLUS_STATE: folder, ...asText }, [...sandbox, `--allow-fs-read=${folder}`], inMemory],
    [
      'permitted',
      { LRPLUS_STATE: folder, ...asText },
      [...sandbox, `--allow-fs-read=${folder}`, `--allow-fs-write=${folder}`],
      /^$/,
    ],
  ];
  for (const [name, more, flags, stderr] of cases)
    t.match(
      await protectedRun(FETCH, Object.assign({}, env, more), flags),
      { status: 0, stdout: /^leaf-revoked/, stderr },
      name,
    );
  for (const filled of [folder, world.path('new/cache')]) t.equal((await openState(filled)).epoch, 2);
});

t.test('missing leaf files stop a program at start, unless it has a feed to repair them from', async (t) => {
  const { env, folder, update } = await setUp(t);
  await update();
  for (const name of fs.readdirSync(`${folder}/leaves`)) {
    fs.rmSync(`${folder}/leaves/${name}`);
    t.match(await protectedRun('0', { LRPLUS_STATE: folder }), {
      status: 2,
      stderr: /leaf status is missing or damaged/,
    });
    t.match(await protectedRun(FETCH, { URL: env.URL, LRPLUS_STATE: folder, LRPLUS_FEED: env.LRPLUS_FEED }), {
      stdout: 'served\n',
      stderr: /repaired the state folder/,
    });
  }
});

t.test('a setting that cannot be honoured is refused by name', async (t) => {
  const { world, env, folder, update } = await setUp(t);
  await update();
  const cases = [
    [{ LRPLUS_VIEW: '' }, /needs the view; set LRPLUS_PUBLISHER and LRPLUS_VIEW/],
    [{ LRPLUS_FEED: '' }, /set LRPLUS_STATE .* or set LRPLUS_FEED/],
    [{ LRPLUS_PUBLISHER: world.path('absent.pub') }, /absent.pub: no such file/],
    [{ LRPLUS_PUBLISHER: world.publisher.privateKey }, /publisher.key: .*private key/],
    [{ LRPLUS_VIEW: '../v' }, /not a view name/],
    [{ LRPLUS_STATE: folder, LRPLUS_VIEW: 'w' }, /holds view "v"/],
    [
      { LRPLUS_STATE: folder, LRPLUS_FEED: '', LRPLUS_PUBLISHER: world.key('other').publicKey },
      /another publisher/,
    ],
  ];
  for (const [more, stderr] of cases)
    t.match(await protectedRun('console.log(1)', Object.assign({}, env, more)), {
      status: 2,
      stdout: /^$/,
      stderr,
    });
});

t.test('if no state comes, connections fail with the cause, and work once it does', async (t) => {
  const { env, feed, site } = await setUp(t);
  feed.interfere = () => 403;
  const program = startProgram(t, env);
  const [once, ...answers] = await Promise.all([
    protectedRun(FETCH, env),
    program.ask({ url: site.URL }),
    startProgram(t, env).ask({ url: site.URL, worker: 'a' }),
  ]);
  t.match(once, {
    stdout:
      /^no-state: lrplus has no state to verify connections against: .*head.json answered with HTTP status 403/,
    stderr: /^lrplus: warning: there is no state yet, .*403\n$/,
  });
  t.same([answers, site.requests], [['no-state', 'no-state'], 0]);
  const waiting = program.ask({ url: site.URL });
  feed.interfere = () => undefined;
  t.equal(await waiting, 'served');
});

t.test('a program that runs on old state says so once, and exits while its poll hangs', async (t) => {
  const { env, feed, folder, site, update } = await setUp(t);
  await update();
  const cached = { ...env, LRPLUS_STATE: folder, NODE_NO_WARNINGS: '1' };
  const stale = 'lrplus: warning: the state could not be refreshed, so revocations after epoch 1 ';
  feed.interfere = () => 'hang';
  t.match(await protectedRun(FETCH, cached), {
    status: 0,
    stdout: 'served\n',
    stderr: new RegExp(`^${stale}.*has not answered after 5 s\n$`),
  });
  t.equal(feed.requests.length, 1, 'the program did not stay for the second try');

  feed.interfere = () => 404;
  const program = startProgram(t, { ...cached, LRPLUS_INTERVAL: '20ms' });
  t.equal(await program.ask({ url: site.URL }), 'served');
  await until(() => feed.requests.length > 20);
  for (const worker of [undefined, 'a'])
    t.match(await program.ask({ health: true, worker }), {
      epoch: 1,
      lastSync: undefined,
      lastError: /has no v\/head.json/,
    });
  feed.interfere = () => undefined;
  await until(() => program.stderr.includes('current again'));
  t.match(program.stderr, new RegExp(`^${stale}.*\nlrplus: the state is current again, at epoch 1\n$`));
  t.match(await program.ask({ health: true }), { lastSync: /^\d{4}-/, lastError: undefined });
});

t.test('short-lived programs finish a large sync between them', async (t) => {
  const { env, feed, folder, issuer, served, publish, update } = await setUp(t);
  await update();
  await publish({ leafStatus: [served, x.crl(issuer, [])] });
  feed.requests.length = 0;
  const fetched = new Set();
  for (let runs = 0; (await openState(folder)).epoch === 1 && runs < 9; runs++) {
    const program = startProgram(t, { ...env, LRPLUS_STATE: folder });
    let isFirst = true;
    feed.interfere = (file) => {
      if (!file.includes('leaves-')) return undefined;
      if (!isFirst) return (program.child.kill('SIGKILL'), 'hang');
      isFirst = false;
      t.notOk(fetched.has(file), 'a file that has arrived is not fetched again');
      return void fetched.add(file);
    };
    await program.ask({ url: env.URL });
  }
  t.same([fetched.size > 1, feed.requests.filter((file) => file.includes('delta')).length], [true, 1]);
  feed.interfere = () => 404;
  t.match(await protectedRun(FETCH, { ...env, LRPLUS_STATE: folder }), { stdout: /^leaf-revoked/ });
});

t.test("workers get the main thread's state when there is no folder", async (t) => {
  const { world, env, feed, site, served, publish } = await setUp(t);
  const older = world.copyOfFeed('older');
  const program = startProgram(t, { ...env, LRPLUS_INTERVAL: '50ms' });
  const ask = (worker) => program.ask({ url: site.URL, worker });
  t.same([await ask(), await ask('early')], ['served', 'served']);
  await publish({ leafStatus: [served] });
  await until(async () => (await ask('early')) === 'leaf-revoked');
  feed.folder = older;
  t.equal(await ask('late'), 'leaf-revoked', 'a feed that goes back does not take a new worker with it');
});

t.test("a child process follows its parent's feed, from any folder", async (t) => {
  const { world, env, ca, publish } = await setUp(t);
  await publish({ revoked: [ca] });
  const child = JSON.stringify(world.write('child.cjs', FETCH));
  const relative = {
    LRPLUS_FEED: path.relative(ROOT, world.feed),
    LRPLUS_PUBLISHER: path.relative(ROOT, env.LRPLUS_PUBLISHER),
  };
  for (const own of ['{ URL: process.env.URL }', "{ ...process.env, LRPLUS_LOG_REFUSALS: '1' }"]) {
    const code = `child_process.fork(${child}, { cwd: '/', execArgv: [], env: ${own} })`;
    t.match(await protectedRun(code, { ...env, ...relative }), {
      stdout: /^revoked/,
      stderr: own.includes('LOG') ? /refused localhost/ : /^$/,
    });
  }
});

t.test('a worker polls the feed itself while the main thread is blocked', async (t) => {
  const { env, ca, publish } = await setUp(t);
  await publish({ revoked: [ca] });
  const inWorker = `fetch(process.env.URL).catch((e) => require('fs').writeSync(1, e.cause.code))
    .then(() => { const { workerData: done } = require('worker_threads'); done[0] = 1; Atomics.notify(done, 0) })`;
  const code = `const done = new Int32Array(new SharedArrayBuffer(4));
    new worker_threads.Worker(${JSON.stringify(inWorker)}, { eval: true, workerData: done }); Atomics.wait(done, 0, 0, 60000)`;
  t.has(await protectedRun(code, env), { stdout: 'revoked' });
});

t.test('report-only neither stops a program nor waits for state', async (t) => {
  const { world, env, feed, root, file } = await setUp(t);
  feed.interfere = () => 'hang';
  const reportOnly = { URL: env.URL, LRPLUS_REPORT_ONLY: '1', NODE_EXTRA_CA_CERTS: file(root) };
  const cases = [
    [env, /^lrplus: REPORT ONLY: .*\nlrplus: did not check 1 connection, because the program ended/],
    [{}, /no connection can be checked: set LRPLUS_STATE/],
    [{ LRPLUS_STATE: world.path('empty') }, /no connection can be checked: .*holds no installed state/],
    [{ ...env, LRPLUS_PUBLISHER: 'absent.pub' }, /no connection can be checked: absent.pub/],
    [{ ...env, LRPLUS_INTERVAL: 'often' }, /NOTHING IS CHECKED: LRPLUS_INTERVAL/],
  ];
  for (const [more, stderr] of cases)
    t.match(await protectedRun(FETCH, Object.assign({}, more, reportOnly)), {
      status: 0,
      stdout: 'served\n',
      stderr,
    });
  const byCall = `require('lrplus/client').register({ state: 'absent', reportOnly: true }); ${FETCH}`;
  t.match(await node(['-e', byCall], reportOnly), { status: 0, stdout: 'served\n' });
});

t.test('the lrplus command fills and repairs the folder under NODE_OPTIONS', async (t) => {
  const { world, folder } = await setUp(t);
  const link = world.path('lrplus');
  fs.symlinkSync(COMMAND, link);
  const env = {
    NODE_OPTIONS: `--require ${path.join(ROOT, 'dist/client/register.js')}`,
    LRPLUS_STATE: folder,
  };
  t.has(await node([link, ...world.syncArguments('v')], env), { status: 0, stderr: '' });
  fs.truncateSync(`${folder}/state.lrp`, 100);
  t.match(await node([COMMAND, 'status', '--state', folder], env), {
    status: 2,
    stderr: /state.lrp is damaged/,
  });
  const launcher = world.write(
    'npx.cjs',
    `child_process = require('child_process');
    child_process.execFileSync(process.execPath, [${JSON.stringify(link)}, ...process.argv.slice(3)], { stdio: 'inherit' })`,
  );
  t.match(await node([launcher, 'lrplus', ...world.syncArguments('v')], env), {
    status: 0,
    stderr: /repaired/,
  });
  t.has(await node([COMMAND, 'status', '--state', folder, '--feed', world.feed], env), { status: 0 });

  fs.rmSync(folder, { recursive: true });
  t.has(
    await node([world.write('app/lrplus.js', '')], env),
    { status: 2 },
    'a program of the same name is not the command',
  );
});
