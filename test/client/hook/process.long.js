import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { serveSite } from '../../helpers/protected.js';
import { ROOT, run } from '../../helpers/run.js';
import { siteWorld, untrustedSite } from '../../helpers/sites.js';
import { listening } from '../../helpers/world.js';

const { site, folder, world, rootFile } = await siteWorld(t);
const FLAG = ['--import', 'lrplus/register'];
const FETCH = `fetch(process.env.URL).then((r) => r.text(), (e) => e.cause.code).then(console.log)`;

const node = (words, env) =>
  run(process.execPath, words, { cwd: ROOT, env: { LRPLUS_STATE: folder, ...env } });
const protectedRun = (code, env, flags = []) => node([...FLAG, ...flags, '-e', code], env);

const webSite = async (t, own) => serveSite(t, own ?? (await site()));

function copyOfState(name, change = () => {}) {
  const copy = world.path(name);
  fs.cpSync(folder, copy, { recursive: true });
  change((file) => path.join(copy, file));
  return copy;
}

t.test('missing or damaged state, or a bad setting, stops the program at start', async (t) => {
  const older = fs.readFileSync(path.join(folder, 'state.lrp'));
  await site();
  const flip = (file) =>
    fs.writeFileSync(
      file,
      fs.readFileSync(file).map((byte, i) => (i === 1400 ? ~byte : byte)),
    );
  const cases = [
    [{ LRPLUS_STATE: '' }, /set LRPLUS_STATE/],
    [{ LRPLUS_STATE: world.path('nothing') }, /holds no installed state/],
    [{ LRPLUS_STATE: rootFile }, /root\.pem/],
    [{ LRPLUS_STATE: copyOfState('a', (at) => flip(at('state.lrp'))) }, /state.lrp is damaged/],
    [{ LRPLUS_STATE: copyOfState('b', (at) => fs.rmSync(at('pin.lrp'))) }, /pin.lrp is missing/],
    [{ LRPLUS_STATE: copyOfState('c', (at) => fs.writeFileSync(at('state.lrp'), older)) }, /not the epoch/],
    [{ LRPLUS_REPORT_ONLY: 'maybe' }, /LRPLUS_REPORT_ONLY: "maybe" is neither/],
    [{ LRPLUS_EXEMPT: 'a.example, https://b.example' }, /"https:\/\/b.example" is not a host/],
    [{ LRPLUS_FEED: world.feed, LRPLUS_INTERVAL: '60' }, /LRPLUS_INTERVAL: "60" is not a duration/],
  ];
  for (const [env, stderr] of cases)
    t.match(await protectedRun('console.log(1)', env), { status: 2, stdout: /^$/, stderr });
  t.same(await protectedRun('console.log(1)'), { status: 0, stdout: '1\n', stderr: '' });
  t.match(await protectedRun('0', { LRPLUS_REPORTONLY: '1' }), {
    status: 0,
    stderr: /"LRPLUS_REPORTONLY" has no effect/,
  });
});

t.test('connections are refused while the state folder is missing', async (t) => {
  const { URL } = await webSite(t);
  const move = (from, to) =>
    `fs.renameSync(process.env.LRPLUS_STATE + '${from}', process.env.LRPLUS_STATE + '${to}')`;
  const code = `${move('', '-away')}; ${FETCH}.then(() => (${move('-away', '')}, ${FETCH}))`;
  t.match(await protectedRun(code, { URL, LRPLUS_STATE: copyOfState('d') }), {
    stdout: 'bad-input\nserved\n',
  });
});

t.test("report-only is announced, logs each refusal once, and keeps Node's verification", async (t) => {
  const revoked = await webSite(t);
  const good = await webSite(t);
  const unknown = await webSite(t, untrustedSite());
  await revoked.revoke();
  const env = { LRPLUS_REPORT_ONLY: '1', NODE_EXTRA_CA_CERTS: rootFile };
  const twice = `https.get(process.env.URL, { agent: false }, (r) => r.resume().on('end', () => ${FETCH}))`;
  const { stdout, stderr } = await protectedRun(twice, { ...env, URL: revoked.URL }, ['--no-warnings']);
  t.same([stdout, revoked.requests], ['served\n', 2]);
  t.match(
    stderr,
    /^lrplus: REPORT ONLY: NO REVOCATION IS ENFORCED.*\nlrplus: would refuse localhost port \d+ \(revoked\): .*\n$/,
  );
  t.match(await protectedRun(FETCH, { ...env, URL: unknown.URL }), {
    stdout: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  });
  t.match(await protectedRun(FETCH, { LRPLUS_REPORT_ONLY: 'true', URL: good.URL }), {
    stdout: 'UNABLE_TO_GET_ISSUER',
    stderr: /^[^\n]*\n$/,
  });
  t.match(await protectedRun(FETCH, { ...env, LRPLUS_REPORT_ONLY: '0', URL: revoked.URL }), {
    stdout: 'revoked\n',
  });
  const exempt = { NODE_EXTRA_CA_CERTS: rootFile, LRPLUS_EXEMPT: '::1,localhost', URL: revoked.URL };
  t.match(await protectedRun(FETCH, exempt), { stdout: 'served\n' });
  t.match(await protectedRun(FETCH, { NODE_TLS_REJECT_UNAUTHORIZED: '0', URL: revoked.URL }), {
    stdout: 'revoked\n',
  });
});

t.test('workers are protected, however they are started', async (t) => {
  const good = await webSite(t);
  const revoked = await webSite(t);
  await revoked.revoke();
  const file = world.write(
    'worker.cjs',
    `${FETCH.replace('process.env.URL', "require('worker_threads').workerData")}`,
  );
  const outer = world.write(
    'outer.mjs',
    `import { Worker, workerData } from 'worker_threads'; new Worker(${JSON.stringify(file)}, { workerData });`,
  );
  const workers = `
    process.chdir('/');
    for (const workerData of ${JSON.stringify([good.URL, revoked.URL])}) {
      const start = (file, options) => new Worker(file, { workerData, ...options });
      start(${JSON.stringify(file)});
      start(${JSON.stringify(file)}, { execArgv: [], env: {} });
      start(${JSON.stringify(fs.readFileSync(file, 'utf8'))}, { eval: true });
      start(${JSON.stringify(outer)});
    }`;
  const imports = `import { Worker } from 'node:worker_threads';`;
  const byFlag = world.write('flag.mjs', imports + workers);
  const client = JSON.stringify(import.meta.resolve('lrplus/client'));
  const byCall = world.write(
    'call.mjs',
    `${imports} import { register } from ${client}; register({ state: process.argv[2] }); ${workers}`,
  );
  const relative = path.relative(ROOT, folder);
  for (const [words, env] of [
    [
      [
        '--max-old-space-size=500',
        '--title',
        'app',
        '--import',
        import.meta.resolve('lrplus/register'),
        byFlag,
      ],
      { LRPLUS_STATE: relative },
    ],
    [[byCall, relative], { LRPLUS_STATE: '' }],
  ]) {
    const { stdout, stderr } = await node(words, env);
    t.same(
      [stdout.trim().split('\n').sort(), stderr],
      [[...Array(4).fill('revoked'), ...Array(4).fill('served')], ''],
    );
  }
  t.equal(revoked.requests, 0);
  const early = `const { Worker } = worker_threads; import(${client}).then(({ register }) => { register({ state: process.env.LRPLUS_STATE }); new Worker('', { eval: true }); })`;
  t.match(await node(['-e', early]), { stderr: /worker .* may be unprotected/ });
});

t.test('a configured feed is synced before the first connection, and then followed', async (t) => {
  const first = await webSite(t);
  const later = await webSite(t);
  const good = await webSite(t);
  const files = http.createServer((request, response) =>
    fs.readFile(path.join(world.feed, request.url.split('?')[0]), (error, bytes) =>
      response.writeHead(error ? 404 : 200).end(bytes),
    ),
  );
  const LRPLUS_FEED = `http://127.0.0.1:${await listening(t, files)}`;
  const inWorker = `new worker_threads.Worker(${JSON.stringify(FETCH)}, { eval: true })`;
  await first.revokeInFeed();
  for (const [name, code] of Object.entries({ FETCH, inWorker }))
    t.match(
      await protectedRun(code, { LRPLUS_FEED, LRPLUS_STATE: copyOfState(name), URL: first.URL }),
      { stdout: 'revoked\n' },
      name,
    );
  t.equal(first.requests, 0);

  const server = https.createServer(later.tls).once('secureConnection', () => void later.revokeInFeed());
  const stay = `tls.connect(${await listening(t, server)}, '127.0.0.1').on('error', (e) => console.log(e.code))`;
  t.match(await protectedRun(stay, { LRPLUS_FEED, LRPLUS_INTERVAL: '50ms' }), {
    status: 0,
    stdout: 'revoked\n',
  });

  const broken = `http://127.0.0.1:${await listening(
    t,
    net.createServer((socket) => socket.end('HTTP/1.1 404 No\r\n\r\n')),
  )}`;
  t.match(
    await protectedRun(FETCH, { LRPLUS_FEED: broken, URL: good.URL }),
    { stdout: 'served\n', stderr: /warning: the state could not be refreshed/ },
    'connections still work while the feed is down',
  );
});

t.test('on another runtime, loading fails and says why', async (t) => {
  for (const [runtime, entry] of [
    ['Deno', 'client'],
    ['Bun', 'register'],
  ]) {
    const result = await node([
      '-e',
      `globalThis.${runtime} = {}; import('lrplus/${entry}').then(() => console.log(1))`,
    ]);
    t.match(result, { status: 1, stdout: /^$/, stderr: `lrplus needs Node.js: on ${runtime}` });
  }
});

t.test('a request can use a tunnel on which handshake bytes are already waiting', async (t) => {
  const code = `
    const { port } = new URL(process.env.URL);
    const once = () => new Promise((resolve) => {
      const socket = net.connect(port, '127.0.0.1', () => {
        const secure = tls.connect({ socket, servername: 'localhost' });
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
        https
          .get(process.env.URL, { createConnection: () => secure }, (answer) => resolve(answer.resume().statusCode))
          .on('error', (error) => resolve(error.code));
      });
    });
    once().then(once).then(console.log);`;
  t.equal((await protectedRun(code, { URL: (await webSite(t)).URL })).stdout, '200\n');
});
