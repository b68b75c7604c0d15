import { constants } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { connect, connectHttp2, createDispatcher, LrplusAgent, openState } from 'lrplus/client';
import { connectProxy, echoServer, say, sayOnce, siteWorld, untrustedSite } from '../../helpers/sites.js';
import { dial, ECHO, listening, outcome, publishedWorld, until } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const { site, root, folder, world } = await siteWorld(t);
const good = await site();
const revoked = await site();
const other = untrustedSite();
await revoked.revoke();
const state = await openState(folder);
const OLD = { maxVersion: 'TLSv1.2' };

const warnings = [];
process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));
const warned = (pattern) => until(() => warnings.some((each) => pattern.test(each)), `a warning ${pattern}`);

const derive = (port, options) => dial(port, state, { mode: 'derived', ...options });
const badPin = () => Object.assign(new Error('not the pinned key'), { code: 'BAD_PIN' });
const get = async (url, options) => text((await once(https.get(url, options), 'response'))[0]);

/** Each client API requests `/` on a new connection. */
const WAYS = {
  async connect(url, options) {
    const { hostname: host, port } = new URL(url);
    const socket = await connect({ host, port: Number(port), protocols: ['http/1.1'], ...options });
    socket.write('GET / HTTP/1.0\r\n\r\n');
    return (await text(socket)).split('\r\n\r\n')[1];
  },
  agent: (url, options) => get(url, { agent: new LrplusAgent({ ...options, keepAlive: false }) }),
  request(url, { state, mode, fallback, proxy, proxyEnv, ...own }) {
    const agent = new LrplusAgent({ state, mode, fallback, proxy, proxyEnv, keepAlive: false });
    return get(url, { ...own, agent });
  },
  async dispatcher(url, options) {
    const dispatcher = createDispatcher(options);
    return fetch(url, { dispatcher })
      .then((response) => response.text())
      .finally(() => dispatcher.destroy());
  },
  async connectHttp2(url, options) {
    const session = await connectHttp2(url, options);
    return text(session.request()).finally(() => session.destroy());
  },
};

/** Starts a server that responds with the TLS version and the name in the client's certificate. */
async function webServer(t, options) {
  const seen = { requests: 0 };
  const server = http2.createSecureServer({ allowHTTP1: true, ...options }, ({ socket }, response) => {
    seen.requests++;
    response.end(`${socket.getProtocol()} ${socket.getPeerCertificate()?.subject?.CN ?? 'anonymous'}`);
  });
  const port = await listening(
    t,
    server.on('sessionError', () => {}),
  );
  return Object.assign(seen, { port, url: `https://localhost:${port}/` });
}

for (const [name, way] of Object.entries(WAYS)) {
  const ask = ({ url }, options) =>
    way(url, { state, mode: 'derived', ...options }).catch((error) => error.code ?? error.cause.code);

  t.test(`${name}: pins, roots and client certificates`, async (t) => {
    const server = await webServer(t, good.tls);
    const refused = await webServer(t, revoked.tls);
    const shown = [];
    const note = (host, { raw, issuerCertificate: ca }) =>
      void shown.push([host, raw, ca.raw, ca.issuerCertificate.raw]);
    for (const time of ['first', 'resumed']) {
      t.equal(await ask(server, { checkServerIdentity: note }), 'TLSv1.3 anonymous', time);
      t.equal(await ask(server, { checkServerIdentity: badPin }), 'BAD_PIN', time);
    }
    t.same(
      shown,
      Array(2).fill(['localhost', ...[good.leaf, good.ca, root].map(({ der }) => Buffer.from(der))]),
    );
    t.equal(await ask(server, { ca: root.toPem() }), 'TLSv1.3 anonymous');
    t.equal(await ask(server, { ca: other.root.toPem() }), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
    t.equal(
      await ask(server, { secureContext: tls.createSecureContext({ ca: other.root.toPem() }) }),
      'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
    );
    t.equal(server.requests, 3, 'a refused request is not sent');

    const unverified = { ca: other.root.toPem(), checkServerIdentity: badPin, rejectUnauthorized: false };
    t.equal(await ask(server, unverified), 'TLSv1.3 anonymous');
    t.same(
      [await ask(refused, unverified), await ask(refused, { ca: root.toPem() }), refused.requests],
      ['revoked', 'revoked', 0],
    );

    const mutual = await webServer(t, { ...good.tls, requestCert: true, rejectUnauthorized: false });
    t.same(
      [await ask(mutual, other.tls), await ask(mutual)],
      ['TLSv1.3 server', 'TLSv1.3 anonymous'],
      'no session is shared',
    );
    t.equal(await ask(mutual, { cert: other.tls.cert, key: good.tls.key }), 'bad-input');
  });

  t.test(`${name}: TLS 1.2`, async (t) => {
    const server = await webServer(t, { ...good.tls, ...OLD });
    const refused = await webServer(t, { ...revoked.tls, ...OLD });
    const minVersion = 'TLSv1.2';
    t.equal(await ask(server), 'no-connection', 'TLS 1.2 is off by default');
    t.equal(await ask(server, { minVersion }), 'TLSv1.2 anonymous');
    t.equal(await ask(server, { minVersion, mode: 'hint', fallback: 'derived' }), 'TLSv1.2 anonymous');
    t.equal(await ask(server, { minVersion, mode: 'hint' }), 'no-connection');
    t.same([await ask(refused, { minVersion }), refused.requests], ['revoked', 0]);
  });

  t.test(`${name}: a CONNECT proxy`, async (t) => {
    const server = await webServer(t, good.tls);
    const refused = await webServer(t, revoked.tls);
    const { asked, port } = await connectProxy(t);
    const proxy = `http://me:p%40ss@127.0.0.1:${port}`;
    t.equal(await ask({ url: `https://far.sites.example:${server.port}` }, { proxy }), 'TLSv1.3 anonymous');
    t.same(asked, [{ url: `far.sites.example:${server.port}`, credentials: `Basic ${btoa('me:p@ss')}` }]);
    t.same([await ask(refused, { proxy }), refused.requests], ['revoked', 0]);
    t.equal(await ask({ url: `https://forbidden.sites.example:${server.port}` }, { proxy }), 'no-connection');
    t.equal(await ask(server, { proxyEnv: { HTTPS_PROXY: proxy } }), 'TLSv1.3 anonymous');
    t.equal(
      await ask(server, { proxyEnv: { HTTPS_PROXY: proxy, NO_PROXY: 'localhost' } }),
      'TLSv1.3 anonymous',
    );
    t.equal(asked.length, 4);
  });

  t.test(`${name}: an unsupported option gets a warning`, async (t) => {
    const option = {
      connect: 'pskCallback',
      agent: 'requestOCSP',
      request: 'session',
      dispatcher: 'pipelining',
      connectHttp2: 'paddingStrategy',
    }[name];
    t.equal(await ask(await webServer(t, good.tls), { [option]: 1 }), 'TLSv1.3 anonymous');
    t.ok(await warned(new RegExp(`does not support the option "${option}"`)));
  });
}

t.test("a request's pin is run on a pooled connection too", async (t) => {
  const server = await webServer(t, good.tls);
  const agent = new LrplusAgent({ state, mode: 'derived' });
  t.teardown(() => agent.destroy());
  await get(server.url, { agent });
  await until(() => Object.keys(agent.freeSockets).length);
  t.same(
    [await outcome(get(server.url, { agent, checkServerIdentity: badPin })), server.requests],
    ['BAD_PIN', 1],
  );
});

t.test('a pin does not see an extra certificate that the server sends', async (t) => {
  const { port } = await echoServer(t, { ...good.tls, cert: x.pem(good.leaf, good.ca, other.root) });
  const names = [];
  const checkServerIdentity = (_, leaf) => {
    for (let each = leaf; !names.includes(each.subject.CN); each = each.issuerCertificate)
      names.push(each.subject.CN);
  };
  await outcome(derive(port, { checkServerIdentity }));
  t.same(names, ['server', 'CA 0', 'Sites Root']);
});

t.test('connect uses the socket or the Unix path that the caller supplies', async (t) => {
  const server = await echoServer(t, good.tls);
  const refused = await echoServer(t, revoked.tls);
  const over = ({ port }) =>
    connect({
      state,
      mode: 'derived',
      servername: 'localhost',
      port: 1,
      socket: net.connect(port, '127.0.0.1'),
    });
  t.same([await sayOnce(await over(server)), server.sockets.length], ['ping', 1]);
  t.equal(await outcome(over(refused)), 'revoked');
  await t.rejects(connect({ state, socket: new net.Socket().destroy() }), /already closed/);
  await t.rejects(
    connect({ state, socket: new net.Socket(), proxy: '127.0.0.1:1' }),
    /"proxy" cannot be combined/,
  );

  const path = world.path('socket');
  const local = https.createServer(good.tls, (_, response) => response.end('local'));
  await once(local.listen(path), 'listening');
  t.teardown(() => local.close());
  t.equal(await outcome(connect({ state, mode: 'derived', path })), 'accepted');
  t.equal(
    await get('https://localhost:1/', {
      socketPath: path,
      agent: new LrplusAgent({ state, mode: 'derived', keepAlive: false }),
    }),
    'local',
  );
});

t.test("the caller's ALPN tokens are offered in derived mode, and otherwise get a warning", async (t) => {
  const { port } = await echoServer(t, { ...good.tls, ALPNProtocols: ['imap', 'http/1.1'] });
  const socket = await derive(port, { ALPNProtocols: ['imap'] });
  t.same([socket.alpnProtocol, await sayOnce(socket)], ['imap', 'ping']);
  await outcome(dial(port, state, { ALPNProtocols: ['imap'], protocols: ['http/1.1'], fallback: 'derived' }));
  t.ok(await warned(/"ALPNProtocols" has no effect/));
  t.ok(await warned(/"minVersion" below TLSv1.3 has no effect/));
  t.ok(await warned(/"rejectUnauthorized: false" disables only/));
  await t.rejects(derive(port, OLD), /"maxVersion" below TLSv1.3/);
});

t.test('a TLS 1.2 renegotiation may not change the peer', async (t) => {
  const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
  const server = await echoServer(t, { ...good.tls, ...OLD, secureOptions });
  const socket = await derive(server.port, { minVersion: 'TLSv1.2' });
  await say(socket);
  const [far] = server.sockets;
  await new Promise((resolve) => far.renegotiate({}, resolve));
  t.equal(await say(socket, 'same'), 'same');
  far.setKeyCert(revoked.tls);
  far.renegotiate({}, () => far.write('from another'));
  socket.on('data', () => t.fail('data from the other peer'));
  t.match(await once(socket, 'error'), [{ code: 'baseline-failed', message: /changed its certificate/ }]);
});

t.test('pins and proxies work with a selector, also for early requests', async (t) => {
  const demo = await publishedWorld(t);
  const { asked, port: proxyPort } = await connectProxy(t);
  const { port } = await demo.origin(ECHO);
  const alpha = await demo.client('alpha');
  for (const early of [false, true]) {
    t.equal(await outcome(dial(port, alpha, { early, checkServerIdentity: badPin })), 'BAD_PIN');
    const socket = await dial(port, alpha, { early, proxy: `127.0.0.1:${proxyPort}` });
    t.same([await sayOnce(socket), socket.lrplus.mode], ['ping', 'hint']);
  }
  t.equal(asked.length, 2);
});

t.test("the environment's proxy is used only if Node's switch for it is on", async (t) => {
  const server = await echoServer(t, good.tls);
  const { asked, port } = await connectProxy(t);
  const before = { ...process.env };
  t.teardown(() => (process.env = before));
  const uses = async (env, options) => {
    process.env = { https_proxy: `127.0.0.1:${port}`, ...env };
    await sayOnce(await derive(server.port, options));
    return asked.splice(0).length === 1;
  };
  t.notOk(await uses({}));
  t.ok(await uses({ NODE_USE_ENV_PROXY: '1' }));
  t.ok(await uses({ NODE_OPTIONS: '--use-env-proxy' }));
  t.notOk(await uses({ NODE_USE_ENV_PROXY: '1', NO_PROXY: '127.0.0.1' }));
  t.notOk(await uses({ NODE_USE_ENV_PROXY: '1' }, { proxy: false }));

  const silent = `127.0.0.1:${await listening(t, net.createServer())}`;
  await t.rejects(derive(server.port, { proxy: silent, connectTimeout: 50 }), {
    code: 'no-connection',
    message: /no tunnel .* no answer/,
  });
  await t.rejects(derive(server.port, { proxy: silent, signal: AbortSignal.timeout(50) }), {
    name: 'TimeoutError',
  });
  await t.rejects(
    derive(server.port, { proxy: 'socks5://127.0.0.1:1' }),
    /not the http:\/\/ or https:\/\/ address/,
  );
});
