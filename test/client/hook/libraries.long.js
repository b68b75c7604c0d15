import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import http2 from 'node:http2';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { WebSocketServer } from 'ws';
import { background, freePort, needing, ROOT, tempFolder } from '../../helpers/run.js';
import { connectProxy, siteWorld } from '../../helpers/sites.js';
import { listening, until } from '../../helpers/world.js';

const PROGRAM = path.join(ROOT, 'test/client/hook/programs/library.js');
const DIRECT = [
  'https',
  'fetch',
  'cloned Request',
  'http2',
  'axios',
  'axios over HTTP/2',
  'got',
  'got over HTTP/2',
  'ws',
  'grpc-js',
  'AWS SDK',
];
const PROXIED = ['axios with HTTPS_PROXY', 'https-proxy-agent'];

const { site, folder } = await siteWorld(t);

/** Starts the program with `--import lrplus/register`, and returns a function that makes it send one request. */
function start(t, ...words) {
  const env = { PATH: process.env.PATH, HOME: tempFolder(t), LRPLUS_STATE: folder };
  const { child } = background(t, process.execPath, ['--import', 'lrplus/register', PROGRAM, ...words], {
    cwd: ROOT,
    env,
  });
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async () => {
    child.stdin.on('error', () => {}).write('\n');
    const { value } = await lines.next();
    return value === undefined ? `died: ${stderr}` : JSON.parse(value);
  };
}

/** Checks that a library works, and is refused after a revocation. `requests` returns the server's request count. */
async function check(t, { revoke }, requests, ...words) {
  const ask = start(t, ...words);
  t.same([await ask(), await ask(), requests()], ['served', 'served', 2], 'works');
  await revoke();
  // grpc-js replaces the error's code with its own, and keeps the message.
  const refusal = words[0] === 'grpc-js' ? /^14: .*(revoked|Connection dropped)/ : /^revoked: /;
  t.match(await ask(), refusal, 'the running program is refused');
  t.match(
    await start(t, ...words)(),
    words[0] === 'grpc-js' ? /^14: .*revoked/ : refusal,
    'a new program is refused',
  );
  t.equal(requests(), 2, 'the server sees no request');
}

function serveEverything(identity, count) {
  const server = http2.createSecureServer({ ...identity, allowHTTP1: true }, (request, response) => {
    count();
    if (!request.headers['content-type']?.includes('grpc')) return void response.end('served');
    response.writeHead(200, { 'content-type': 'application/grpc' }).addTrailers({ 'grpc-status': '0' });
    request.resume().on('end', () => response.end('\0\0\0\0\x06served'));
  });
  new WebSocketServer({ server }).on(
    'connection',
    (socket) => (count(), socket.on('error', () => {}).send('served')),
  );
  return server.on('sessionError', () => {});
}

for (const library of [...DIRECT, ...PROXIED]) {
  t.test(library, async (t) => {
    const own = await site();
    const proxy = await connectProxy(t);
    let requests = 0;
    const port = await listening(
      t,
      serveEverything(own.tls, () => requests++),
    );
    await check(t, own, () => requests, library, port, `http://127.0.0.1:${proxy.port}`);
    t.equal(proxy.asked.length > 0, PROXIED.includes(library), 'the proxy is used only if it is configured');
  });
}

const DEBIAN = '/usr/lib/postgresql';
const version =
  fs.existsSync(DEBIAN) &&
  fs.readdirSync(DEBIAN).findLast((each) => fs.existsSync(`${DEBIAN}/${each}/bin/initdb`));

async function startPostgres(t, { key, cert }) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'lrplus-test-'));
  const port = await freePort();
  // PostgreSQL refuses to run as root.
  const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : {};
  fs.writeFileSync(`${cwd}/server.pem`, key + cert, { mode: 0o600 });
  for (const file of user.uid ? [cwd, `${cwd}/server.pem`] : []) fs.chownSync(file, user.uid, user.gid);
  const bin = `${DEBIAN}/${version}/bin`;
  const options = { cwd, env: { LC_ALL: 'C' }, ...user };
  execFileSync(`${bin}/initdb`, ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync'], options);
  const settings = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    ssl: 'on',
    ssl_cert_file: `${cwd}/server.pem`,
    ssl_key_file: `${cwd}/server.pem`,
    log_statement: 'all',
    log_connections: 'on',
    logging_collector: 'off',
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const log = fs.openSync(`${cwd}/log`, 'w');
  t.teardown(() => fs.rmSync(cwd, { recursive: true, force: true, maxRetries: 3 }));
  const { child, exited } = background(t, `${bin}/postgres`, ['-D', 'data', ...flags], {
    ...options,
    stdio: ['ignore', log, log],
  });
  t.teardown(() => (child.kill('SIGINT'), exited));
  const times = (words) => fs.readFileSync(`${cwd}/log`, 'utf8').split(words).length - 1;
  await until(() => times('ready to accept connections'), 'PostgreSQL');
  return { port, times };
}

t.test('pg', needing(version, 'postgresql'), async (t) => {
  const own = await site();
  const { port, times } = await startPostgres(t, own.tls);
  await check(t, own, () => times('statement: select'), 'pg', port);
  t.equal(times('connection authorized'), 1, 'the server sees no further login');
});
