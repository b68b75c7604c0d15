import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { Worker } from 'node:worker_threads';
import t from 'tap';
import { ROOT, run } from '../../helpers/run.js';
import { listening, publishedWorld } from '../../helpers/world.js';

const world = await publishedWorld(t);
const { key, leaf, intermediates, views } = world.files;
const identity = {
  key: fs.readFileSync(key),
  cert: fs.readFileSync(leaf, 'utf8') + fs.readFileSync(intermediates, 'utf8'),
};
const answer = (_, response) => response.end('content');
const plain = `http://localhost:${await listening(t, http.createServer(answer))}`;
const secure = `https://localhost:${await listening(t, https.createServer(identity, answer))}`;

const urlOf = (file) => JSON.stringify(new URL(`../../../dist/shared/io/${file}`, import.meta.url));

/** Code that downloads a file in the background and prints the result. The time-out is longer than any test waits. */
const reading = (feed) => `import(${urlOf('feed-source.js')})
  .then(({ openFeed }) => openFeed('${feed}', { background: true, timeout: 300_000 }).read('file', 1e6))
  .then(({ bytes }) => console.log(String(bytes)), (error) => console.log(error.message))`;

/** Code that downloads a file while a timer keeps the process alive. */
const awaiting = (feed) =>
  `const timer = setInterval(() => {}, 60_000); ${reading(feed)}.then(() => clearInterval(timer));`;

function node(code, env, flags = []) {
  const options = { cwd: ROOT, timeout: 20_000, env: { NODE_EXTRA_CA_CERTS: views.both, ...env } };
  return run(process.execPath, [...flags, '-e', code], options);
}

/** Listens without accepting, and fills the backlog, so that a SYN gets no answer until `resume` is called. */
async function fullBacklog(t) {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const code = `
    const { parentPort, workerData } = require('node:worker_threads');
    const server = require('node:http').createServer((_, response) => response.end('content'));
    server.listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => {
      parentPort.postMessage(server.address().port);
      Atomics.wait(workerData, 0, 0, 120_000);
    });`;
  const worker = new Worker(code, { eval: true, workerData: gate, execArgv: [] });
  const [port] = await once(worker, 'message');
  const fillers = Array.from({ length: 4 }, () => net.connect(port, '127.0.0.1').on('error', () => {}));
  await once(fillers[0], 'connect');
  const resume = () => {
    for (const socket of fillers) socket.destroy();
    Atomics.notify(gate, 0);
  };
  t.teardown(() => {
    resume();
    return worker.terminate();
  });
  return { port, resume };
}

t.test('a background download never keeps the process alive', async (t) => {
  const silent = await listening(
    t,
    net.createServer((socket) => socket.on('error', () => {}).resume()),
  );
  const { port: deaf } = await fullBacklog(t);
  const serve = async (handler) =>
    `https://localhost:${await listening(t, https.createServer(identity, handler))}`;
  const trickling = await serve((_, response) => {
    const timer = setInterval(() => response.write('.'), 20);
    response.on('close', () => clearInterval(timer));
  });
  const busy = await serve((_, response) => response.writeHead(503, { 'retry-after': 30 }).end());
  const inWorker = (code) =>
    `new (require('node:worker_threads').Worker)(${JSON.stringify(code)}, { eval: true })`;
  const withWork = (code) => `${code}; console.log('done'); setTimeout(() => {}, 500)`;
  const unanswered = reading(`http://127.0.0.1:${deaf}`);
  for (const [what, code, env] of [
    ['a silent server', withWork(reading(`http://127.0.0.1:${silent}`))],
    ['a stalled handshake', withWork(reading(`https://localhost:${silent}`))],
    ['a trickling server', withWork(reading(trickling))],
    ['Retry-After', withWork(reading(busy))],
    ['a silent proxy', withWork(reading(secure)), { HTTPS_PROXY: `127.0.0.1:${silent}` }],
    ['an unanswered SYN', withWork(unanswered)],
    ['an unanswered SYN to a host name', withWork(reading(`https://localhost:${deaf}`))],
    ['an unanswered SYN to a proxy', withWork(reading(secure)), { HTTPS_PROXY: `127.0.0.1:${deaf}` }],
    [
      'downloads that start at different times',
      withWork(`for (const delay of [0, 430, 460, 490]) setTimeout(() => ${unanswered}, delay)`),
    ],
    ['a worker thread', inWorker(withWork(unanswered))],
  ])
    t.has(await node(code, env), { status: 0, stdout: 'done\n', stderr: '' }, what);
});

t.test('a background download completes while something else keeps the process alive', async (t) => {
  for (const feed of [plain, secure])
    t.has(await node(awaiting(feed)), { status: 0, stdout: 'content\n', stderr: '' });

  // A child's pipe keeps the process alive in a way that the download cannot see, so it gives up and tries again.
  const { port, resume } = await fullBacklog(t);
  const timer = setTimeout(resume, 1500);
  t.teardown(() => clearTimeout(timer));
  const code = `
    const child = require('node:child_process').spawn(process.execPath, ['-e', 'process.stdin.resume()']);
    child.unref();
    ${reading(`http://127.0.0.1:${port}`)}.then(() => child.stdin.end())`;
  t.has(await node(code), { status: 0, stdout: 'content\n' });
});

t.test('downloads work in a program that uses nock or replaces the HTTP client', async (t) => {
  await world.sync('alpha');
  const env = { LRPLUS_STATE: world.stateFolder('alpha') };
  const replacing = `for (const client of [require('node:http'), require('node:https')])
    client.request = client.get = client.ClientRequest = client.globalAgent = null;`;
  for (const feed of [plain, secure]) {
    const mocking = `import('nock').then(({ default: nock }) => { nock.disableNetConnect(); ${awaiting(feed)} })`;
    t.has(await node(mocking, env, ['--import', 'lrplus/register']), { stdout: 'content\n', stderr: '' });
    t.has(await node(mocking), { stdout: 'content\n', stderr: '' }, 'nock is loaded before lrplus');
    t.has(await node(replacing + awaiting(feed)), { stdout: 'content\n', stderr: '' });
  }
});

t.test(
  'a feed is trusted under the default roots from before or after the program replaced them',
  { skip: !tls.setDefaultCACertificates && 'needs tls.setDefaultCACertificates' },
  async (t) => {
    const setting = (roots) => `require('node:tls').setDefaultCACertificates(${roots}); ${awaiting(secure)}`;
    const unrelated = setting(`require('node:tls').rootCertificates.slice(0, 1)`);
    const own = setting(
      JSON.stringify(
        fs.readFileSync(path.resolve(views.both), 'utf8').match(/-----BEGIN[^]+?END CERTIFICATE-----/g),
      ),
    );
    t.has(await node(unrelated), { stdout: 'content\n' });
    t.has(await node(own, { NODE_EXTRA_CA_CERTS: '' }), { stdout: 'content\n' });
    t.match((await node(unrelated, { NODE_EXTRA_CA_CERTS: '' })).stdout, /cannot fetch .*certificate/);
  },
);

t.test('a long chain of redirects causes no warning', async (t) => {
  let hops = 0;
  const server = https.createServer(identity, (_, response) =>
    response.writeHead(++hops < 20 ? 302 : 200, { location: '/' }).end('content'),
  );
  t.has(await node(awaiting(`https://localhost:${await listening(t, server)}`)), {
    stdout: 'content\n',
    stderr: '',
  });
});
