import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connectHttp2 } from 'lrplus/client';
import { freePort, needs, run, serve } from '../../helpers/run.js';
import { dial, listening, publishedWorld } from '../../helpers/world.js';
import { ca, leaf, party, pem } from '../../helpers/x509.js';

// Checks the reverse proxy against RFC 9110, 9112 and 9113.

const world = await publishedWorld(t);
const state = await world.client('alpha');
const root = world.write('root.pem', world.pki.certificates.rootA.toPem());
const LARGE = randomBytes(24 << 20);
const large = world.write('large', LARGE);
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

const routes = {
  '/full': (_, response) => response.writeHead(413, { connection: 'close' }).end('too large'),
  '/full-and-gone': ({ socket }) =>
    socket.write('HTTP/1.1 413 Too Large\r\ncontent-length: 9\r\n\r\ntoo large', () => socket.destroy()),
  '/full-and-deaf': ({ socket }) =>
    socket.pause().write('HTTP/1.1 413 Too Large\r\ncontent-length: 9\r\n\r\ntoo large'),
  '/hints': ({ socket }, response) => {
    socket.write('HTTP/1.1 103 Early Hints\r\nlink: </a.css>; rel=preload; as="style sheet"\r\n\r\n');
    response.end('page');
  },
  '/trailers': ({ socket, method }) => {
    socket.write(
      'HTTP/1.1 200 OK\r\ntrailer: x-sum\r\ntransfer-encoding: chunked\r\nconnection: close\r\n\r\n',
    );
    socket.end(method === 'HEAD' ? '' : '4\r\nbody\r\n0\r\nx-sum: 42\r\n\r\n');
  },
  '/silent': () => {},
};

async function answer(request, response) {
  const route = routes[request.url.replace('/base', '')];
  if (route) return route(request, response);
  const body = await buffer(request).catch(() => '');
  const { url, headers, trailers } = request;
  return response.end(JSON.stringify({ url, headers, trailers, sum: digest(body) }));
}

const service = http.createServer(answer).on('checkContinue', (request, response) => {
  if (!request.url.includes('/full')) response.writeContinue();
  return answer(request, response);
});
const target = `http://127.0.0.1:${await listening(t, service)}/base`;
const proxyTo = (url, ...more) => serve(t, world, '--proxy', url, '--grace', '100ms', ...more);
const STAFF = party('Staff CA');
const USER = party('user');
const user = leaf(USER, STAFF);
const nowhere = `http://127.0.0.1:${await freePort()}`;
const [{ port }, dead, shortTimeout] = await Promise.all([
  proxyTo(target, '--client-ca', world.write('staff.pem', pem(ca(STAFF))), '--client-cert-optional'),
  proxyTo(nowhere),
  proxyTo(target, '--idle-timeout', '1s'),
]);

/** Sends a raw HTTP/1.1 request. Returns the status, the response text, and what the service says that it received. */
async function exchange(line, fields = ['host: a'], body = '') {
  const socket = await dial(port, state);
  socket.write([line, ...fields, 'connection: close', '', body].join('\r\n'));
  const rawResponse = await text(socket);
  return {
    status: Number(rawResponse.split(' ')[1]),
    rawResponse,
    ...JSON.parse(/\{.*\}/.exec(rawResponse)?.[0] ?? '{}'),
  };
}

for (const [version, flag] of [
  ['1.1', '--http1.1'],
  ['2', '--http2'],
]) {
  async function curl(path, words = [], at = port) {
    const always = ['-sS', '-m', 60, '--cacert', root, '--path-as-is', '-D', '-', '-w', '\n%{http_code}'];
    const url = `https://localhost:${at}${path}`;
    const { status: exit, stdout, stderr } = await run('curl', [...always, flag, ...words, url]);
    const status = Number(stdout.split('\n').at(-1));
    return { exit, status, stdout, stderr, ...JSON.parse(/\{.*\}/.exec(stdout)?.[0] ?? '{}') };
  }
  const withoutExpect = ['-T', large, '-H', 'expect:'];
  const withExpect = ['-T', large, '-H', 'expect: 100-continue', '--expect100-timeout', 30];

  t.test(`curl over HTTP/${version}`, needs('curl'), async (t) => {
    t.match(await curl('/up', withoutExpect), { exit: 0, status: 200, sum: digest(LARGE) }, 'a large upload');
    t.match(
      await curl('/up', withoutExpect, dead.port),
      { exit: 0, status: 502 },
      'a large upload to a dead service',
    );
    for (const path of ['/full', '/full-and-gone', '/full-and-deaf'])
      t.match(await curl(path, withoutExpect), { exit: 0, status: 413, stdout: /too large/ }, path);

    const continued = await curl('/up', withExpect);
    t.match(continued, { status: 200, sum: digest(LARGE), headers: { expect: '100-continue' } });
    t.equal(continued.stdout.match(/^HTTP\S+ 100/gm).length, 1);
    const declined = await curl('/full', withExpect);
    t.match(declined, { exit: 0, status: 413 });
    t.notMatch(declined.stdout, /^HTTP\S+ 100/m, 'only the service sends 100 Continue');

    t.match(await curl('/hints'), {
      stdout: /^HTTP\S+ 103.*\r\nlink: <\/a.css>; rel=preload; as="style sheet"[^]*page/,
    });
    t.match(await curl('/trailers'), { stdout: /x-sum: 42/ });
    t.match(await curl('/trailers', ['-I']), { exit: 0, status: 200 });
    t.match(await curl('/', ['-H', 'via: 1.0 before']), {
      stdout: /^via: 1\.1 lrplus\r$/m,
      headers: { via: `1.0 before, ${version} lrplus` },
    });
    t.match(await curl('/silent', [], shortTimeout.port), { exit: 0, status: 504 });
    t.match(await curl('/../other'), { url: /^\/base\/other$/ });

    const claim = ['-H', 'client-cert: :Zm9v:', '-H', 'x_forwarded_for: 198.51.100.1'];
    const key = world.write('user.key', USER.key);
    const cert = world.write('user.pem', user.toPem());
    t.match((await curl('/', claim)).headers, { 'client-cert': undefined, x_forwarded_for: undefined });
    t.equal(
      (await curl('/', [...claim, '--key', key, '--cert', cert])).headers['client-cert'],
      `:${Buffer.from(user.der).toString('base64')}:`,
    );
  });
}

t.test("no request path escapes the service's prefix", async (t) => {
  const paths = {
    '/a/../../b': '/base/b',
    '/%2e%2E/b?x=/../y': '/base/b?x=/../y',
    '/a/./b/..': '/base/a/',
    '//a//b': '/base//a//b',
    '/a%2fb/...': '/base/a%2fb/...',
    'https://b/../c': '/base/c',
    'https://b?q': '/base/?q',
    ...Object.fromEntries(
      ['/..%2fb', '/..%5Cb', '/..\\b', '/..;/b', '/a%2f..%2f..%2fb'].map((path) => [path, 400]),
    ),
  };
  for (const [path, expected] of Object.entries(paths)) {
    const { url, status } = await exchange(`GET ${path} HTTP/1.1`);
    t.equal(url ?? status, expected, path);
  }
});

t.test('a request must name exactly one valid host', async (t) => {
  t.match((await exchange('GET https://named.example:8/x HTTP/1.1')).headers, {
    host: /^named\.example:8$/,
    'x-forwarded-host': /^named\.example:8$/,
  });
  for (const fields of [['host: a', 'host: b'], ['host: a b'], ['host: a/b'], []])
    t.equal((await exchange('GET / HTTP/1.1', fields)).status, 400, fields.join());
  t.equal((await exchange('GET https://user@b/ HTTP/1.1')).status, 400);
});

t.test('OPTIONS, Max-Forwards, other codings and HTTP/1.0', async (t) => {
  t.match(await exchange('OPTIONS * HTTP/1.1', ['host: a', 'max-forwards: 2']), {
    url: /^\*$/,
    headers: { 'max-forwards': '1' },
  });
  t.match(await exchange('OPTIONS / HTTP/1.1', ['host: a', 'max-forwards: 0']), {
    status: 200,
    url: undefined,
  });
  const coded = await exchange(
    'POST / HTTP/1.1',
    ['host: a', 'transfer-encoding: gzip, chunked'],
    '0\r\n\r\n',
  );
  t.equal(coded.status, 501);
  t.equal((await exchange('GET /hints HTTP/1.0', [])).status, 200, 'HTTP/1.0 gets no 1xx response');
  t.match((await exchange('GET /trailers HTTP/1.0', [])).rawResponse, /\r\n\r\nbody$/);
});

t.test("a request's trailers are forwarded, except forged ones", async (t) => {
  const body = '1\r\na\r\n0\r\nx-sum: 1\r\nx-forwarded-for: 198.51.100.1\r\n\r\n';
  const first = await exchange('POST / HTTP/1.1', ['host: a', 'transfer-encoding: chunked'], body);
  t.same([first.trailers, first.sum], [{ 'x-sum': '1' }, digest('a')]);

  const session = await connectHttp2(`https://localhost:${port}`, { state });
  t.teardown(() => session.destroy());
  const headers = { ':method': 'POST', trailer: 'x-sum', 'content-length': 1 };
  const stream = session.request(headers, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers({ 'x-sum': '2' })).end('a');
  t.match(JSON.parse(await text(stream)), { trailers: { 'x-sum': '2' }, sum: digest('a') });
});

t.test('a slow upload does not time out while data keeps arriving', async (t) => {
  const socket = await dial(shortTimeout.port, state);
  socket.write('PUT / HTTP/1.1\r\nhost: a\r\nconnection: close\r\ncontent-length: 25\r\n\r\n');
  for (let i = 0; i < 25; i++) await sleep(60, socket.write('x'));
  t.match(await text(socket), digest('x'.repeat(25)));
});

t.test('a client that sends everything before it reads gets its answer', async (t) => {
  const session = await connectHttp2(`https://localhost:${dead.port}`, { state });
  t.teardown(() => session.destroy());
  const stream = fs.createReadStream(large).pipe(session.request({ ':method': 'PUT' }));
  const [[headers]] = await Promise.all([once(stream, 'response'), once(stream, 'finish')]);
  t.equal(headers[':status'], 502);

  const socket = await dial(port, state);
  socket.write(`PUT /full-and-gone HTTP/1.1\r\nhost: a\r\ncontent-length: ${LARGE.length}\r\n\r\n`);
  await new Promise((resolve) => socket.write(LARGE, resolve));
  t.match(String((await once(socket, 'data'))[0]), /^HTTP\/1.1 413/);
  socket.destroy();
});
