import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import path from 'node:path';
import { once } from 'node:events';
import fs from 'node:fs';
import t from 'tap';
import { proxyFor } from '#shared/io/proxy.js';
import { asFresh } from '#shared/io/fresh-socket.js';
import { download, waitAskedIn } from '#shared/io/http.js';
import { lrplusJson, ROOT, run } from '../../helpers/run.js';
import { listening, publishedWorld } from '../../helpers/world.js';

const get = (port, options) => download(new URL(`http://127.0.0.1:${port}/`), { maxBytes: 1000, ...options });

/** Serves the world's feed over HTTP and HTTPS. `/down/…` redirects to HTTP, and `/up/…` redirects to HTTPS. */
async function serveFeed(t, world) {
  const handler = ({ url }, response) => {
    const [, way, rest] = /^\/(down|up)(.*)/.exec(url) ?? [];
    if (way) response.writeHead(302, { location: (way === 'up' ? secure : plain) + rest }).end();
    else response.end(fs.readFileSync(path.join(world.feed, url)));
  };
  const { key, leaf, intermediates, views } = world.files;
  const identity = {
    key: fs.readFileSync(key),
    cert: fs.readFileSync(leaf, 'utf8') + fs.readFileSync(intermediates, 'utf8'),
  };
  const plain = `http://localhost:${await listening(t, http.createServer(handler))}`;
  const secure = `https://localhost:${await listening(t, https.createServer(identity, handler))}`;
  let states = 0;
  const sync = async (feed, env) => {
    const words = [
      'sync',
      '--feed',
      feed,
      '--publisher',
      world.publisher.publicKey,
      '--view',
      'alpha',
      '--state',
      world.stateFolder(`${states++}`),
    ];
    return (await lrplusJson(words, { env: { NODE_EXTRA_CA_CERTS: views.both, ...env } })).json;
  };
  return { plain, secure, sync };
}

async function startProxy(t) {
  const seen = [];
  const admit = ({ method, url, headers }) => {
    seen.push(`${method} ${url}`);
    return headers['proxy-authorization'] === `Basic ${btoa('me:p@ss')}`;
  };
  const server = http.createServer((request, response) => {
    if (!admit(request)) return response.writeHead(407).end();
    const { port, pathname } = new URL(request.url);
    return http.get({ host: '127.0.0.1', port, path: pathname }, (answer) => answer.pipe(response));
  });
  server.on('connect', (request, socket) => {
    if (!admit(request)) return socket.end('HTTP/1.1 407 No\r\n\r\n');
    const target = net.connect(Number(request.url.split(':')[1]), '127.0.0.1');
    socket.on('error', () => target.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    return socket.pipe(target.on('error', () => socket.destroy())).pipe(socket);
  });
  return { seen, address: `127.0.0.1:${await listening(t, server)}` };
}

t.test(
  'downloads go through the proxy that the environment names, and are never redirected from https to http',
  async (t) => {
    const { plain, secure, sync } = await serveFeed(t, await publishedWorld(t));
    const { seen, address } = await startProxy(t);
    const proxy = `http://me:p%40ss@${address}`;

    t.has(await sync(`${plain}/up`, { HTTPS_PROXY: proxy }), { epoch: 1 });
    t.same(seen.splice(0), Array(3).fill(`CONNECT ${new URL(secure).host}`));
    t.has(await sync(plain, { http_proxy: proxy }), { epoch: 1 });
    t.equal(seen.splice(0)[0], `GET ${plain}/alpha/head.json`);
    const [down, denied, untrusted] = await Promise.all([
      sync(`${secure}/down`, { HTTPS_PROXY: proxy, NO_PROXY: 'localhost' }),
      sync(secure, { HTTPS_PROXY: `me:wrong@${address}` }),
      sync(secure, { HTTPS_PROXY: proxy, NODE_EXTRA_CA_CERTS: '' }),
    ]);
    t.match(down, { reason: 'no-connection', message: /redirects from https: to "http:.* not followed/ });
    t.match(denied, {
      reason: 'no-connection',
      message: /the proxy 127.0.0.1:\d+ answered with HTTP status 407$/,
    });
    t.match(untrusted, { reason: 'no-connection', message: /certificate/ });
  },
);

t.test('unread bytes on a new connection do not make its first request fail', async (t) => {
  const server = net.createServer();
  const socket = net.connect(await listening(t, server), '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  far.write('HTTP/1.1 204 No Content\r\n\r\n');
  const [response] = await once(http.get({ createConnection: () => asFresh(socket) }), 'response');
  t.equal(response.resume().statusCode, 204);
});

t.test('NO_PROXY matches domains, addresses, ranges and ports', async (t) => {
  const isDirect = (address, NO_PROXY) =>
    !proxyFor(new URL(address), { HTTPS_PROXY: 'proxy.test:3128', NO_PROXY });
  for (const entry of [
    '*',
    'Example.test',
    '.example.test',
    '*.example.test',
    'a, www.example.test:443',
    'a example.test',
  ])
    t.ok(isDirect('https://www.example.test/', entry), entry);
  for (const entry of ['', ',', 'ample.test', 'example.test:80', 'a.www.example.test', '127.0.0.1'])
    t.notOk(isDirect('https://www.example.test/', entry), entry);
  t.same(
    ['127.0.0.0/8', '127.0.0.9', '127.0.0.0/29', '::1'].map((entry) => isDirect('https://127.0.0.9/', entry)),
    [true, true, false, false],
  );
  t.same(
    ['::1', '[::1]:8', '[::1]:9', '::/64'].map((entry) => isDirect('https://[::1]:8/', entry)),
    [true, true, false, true],
  );
  t.ok(isDirect('http://www.example.test/'), 'each scheme has its own variable');
  t.throws(() => proxyFor(new URL('http://a.test'), { HTTP_PROXY: 'socks5://me:secret@b.test' }), {
    message: /^HTTP_PROXY is not the http.* of a proxy$/,
  });
});

t.test('a client with expired state can sync while the lrplus adapters are installed globally', async (t) => {
  const world = await publishedWorld(t);
  const { plain, secure } = await serveFeed(t, world);
  await world.sync('alpha');
  await world.publish({ revoked: [world.files.crossA] });
  const program = `
    import https from 'node:https';
    import { setGlobalDispatcher } from 'undici';
    import { createDispatcher, LrplusAgent, openState } from 'lrplus/client';
    const [folder, ...feeds] = process.argv.slice(1);
    const state = await openState(folder, { now: () => Date.now() + 9e8 });
    setGlobalDispatcher(createDispatcher({ state, mode: 'derived' }));
    https.globalAgent = new LrplusAgent({ state, mode: 'derived' });
    for (const feed of feeds) console.log((await state.sync({ feed })).via);`;
  const options = { cwd: ROOT, env: { NODE_EXTRA_CA_CERTS: world.files.views.both } };
  t.has(
    await run(
      process.execPath,
      ['--input-type=module', '-e', program, world.stateFolder('alpha'), secure, plain],
      options,
    ),
    { status: 0, stdout: 'delta\nnone\n' },
  );
});

t.test('a download waits for Retry-After, or gives up if the wait is too long', async (t) => {
  const times = [];
  let wait = '1';
  const server = http.createServer((_, response) =>
    response.writeHead(times.push(performance.now()) === 2 ? 200 : 429, { 'retry-after': wait }).end(),
  );
  const port = await listening(t, server);
  await get(port);
  t.ok(times[1] - times[0] >= 990);
  wait = '31';
  await t.rejects(get(port), {
    code: 'no-connection',
    message: /in 1 try: HTTP status 429, with a request to wait 31 s/,
  });
  wait = '30';
  await t.rejects(get(port, { signal: AbortSignal.timeout(100) }), { name: 'TimeoutError' });

  const date = 'Mon, 21 Dec 2026 03:00:00 GMT';
  t.same(
    [
      { date, 'retry-after': date.replace(':00:', ':02:') },
      { backoff: '5', 'retry-after': '2' },
      { 'retry-after': 'soon' },
      { 'retry-after': '-1' },
      {},
    ].map(waitAskedIn),
    [120_000, 5000, 0, 0, 0],
  );
});

t.test('a redirect loop or a truncated body fails the download', async (t) => {
  const serve = (handler) => listening(t, http.createServer(handler));
  await t.rejects(
    get(await serve((_, response) => response.writeHead(307, { location: '/' }).end())),
    /more than 20 times/,
  );
  const truncated = await serve((_, response) =>
    response.writeHead(200, { 'content-length': 9 }).write('1234', () => response.destroy()),
  );
  await t.rejects(get(truncated), { code: 'no-connection' });
  const open = await listening(
    t,
    net.createServer((socket) => socket.on('error', () => {}).write('HTTP/1.0 200 OK\r\n\r\n1234')),
  );
  await t.rejects(get(open, { timeout: 60 }), /stalled/);
});
