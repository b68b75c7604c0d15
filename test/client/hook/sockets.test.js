import { execFileSync } from 'node:child_process';
import { constants } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { connect, openState, register, sync } from 'lrplus/client';
import { COMMAND } from '../../helpers/run.js';
import { echoServer, say, sayOnce, siteWorld, untrustedSite } from '../../helpers/sites.js';
import { listening, outcome, thrown, until } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

// The hook is installed in this test process and cannot be removed, so each test uses its own CA.

const capturedConnect = tls.connect;
const { site, root, folder, world } = await siteWorld(t);
const exempt = ['Exempt.Sites.Example.', '*.inside.example'];
register({ state: folder, exempt });
const messages = [];
subscribe('lrplus:verdict', (message) => messages.push(message));

const to = (port, options) => ({ host: '127.0.0.1', port, servername: 'localhost', ...options });
const dial = (port, options) => tls.connect(to(port, options));
const raw = (port) => net.connect(port, '127.0.0.1');
const connected = async (socket) => (await once(socket, 'connect'), socket);
const OLD = { maxVersion: 'TLSv1.2' };

/** Wraps a socket in a Duplex. Node reads that from JavaScript, so no microtask runs between handshake and data. */
function inJavaScript(socket) {
  const stream = new Duplex({
    read() {},
    write: (chunk, _, done) => void socket.write(chunk, () => done()),
    destroy: (error, done) => (socket.destroy(), done(error)),
  });
  let pending = [];
  const flush = () => (stream.push(Buffer.concat(pending)), (pending = []));
  socket.on('data', (chunk) => pending.push(chunk) === 1 && setTimeout(flush, 20));
  socket.on('error', () => {}).on('close', () => setTimeout(() => stream.push(null), 40));
  return stream;
}

const WAYS = {
  'tls.connect': dial,
  'tls.connect as saved before register': (port) => capturedConnect(to(port)),
  'TLS 1.2': (port) => dial(port, OLD),
  'rejectUnauthorized: false': (port) => dial(port, { rejectUnauthorized: false }),
  'by address': (port) => tls.connect(port, '127.0.0.1'),
  'at the second address': (port) =>
    dial(port, {
      host: 'localhost',
      autoSelectFamily: true,
      lookup: (_, __, done) =>
        done(
          null,
          ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 })),
        ),
    }),
  STARTTLS: async (port) => tls.connect({ socket: await connected(raw(port)), servername: 'localhost' }),
  'over a socket that is still connecting': (port) => tls.connect({ socket: raw(port) }),
  'over a stream': (port) => tls.connect({ socket: inJavaScript(raw(port)), ...OLD }),
  'new TLSSocket': async (port) => new tls.TLSSocket(await connected(raw(port))),
  'new TLSSocket that connects itself': (port) => new tls.TLSSocket().connect(port, '127.0.0.1'),
};

t.test('every kind of socket works, and passes no byte either way once its CA is revoked', async (t) => {
  const { tls: identity, revoke } = await site();
  const server = await echoServer(t, identity);
  const talker = await echoServer(t, identity, (s) => s.write('first'));
  const open = [];
  for (const [name, way] of Object.entries(WAYS)) {
    const socket = await way(server.port);
    const listener = await way(talker.port);
    t.same([await say(socket), socket.lrplus.mode], ['ping', 'derived'], name);
    t.match(await sayOnce(listener), /^first/, `${name}: data that the server sends first is not lost`);
    open.push(once(socket, 'error').then(([{ code }]) => code));
  }
  await revoke();
  t.same(new Set(await Promise.all(open)), new Set(['revoked']), 'open connections end with the reason');
  server.text = talker.text = '';
  for (const [name, way] of Object.entries(WAYS)) {
    const socket = (await way(talker.port)).on('secure', () => t.fail(name));
    t.equal(await say(socket, 'secret'), 'revoked', name);
  }
  await until(() => talker.sockets.every(({ destroyed }) => destroyed));
  t.equal(server.text + talker.text, '');
});

t.test('the LR+ verdict applies even if the program disables its own checks', async (t) => {
  const good = await site();
  const other = untrustedSite();
  const known = await echoServer(t, good.tls);
  const unknown = await echoServer(t, other.tls);
  const socket = dial(known.port);
  t.same([await sayOnce(socket), socket.authorized, socket.authorizationError], ['ping', true, null]);
  for (const options of [{}, { ca: other.root.toPem() }, { rejectUnauthorized: false }])
    t.equal(await sayOnce(dial(unknown.port, options)), 'baseline-failed');
  const wrongName = { servername: 'other.example', rejectUnauthorized: false, checkServerIdentity: () => {} };
  t.equal(await sayOnce(dial(known.port, wrongName)), 'baseline-failed');

  const psk = Buffer.alloc(32, 1);
  const shared = await echoServer(t, { pskCallback: () => psk, ciphers: 'PSK+HIGH' });
  for (const version of [{}, OLD]) {
    const options = { pskCallback: () => ({ psk, identity: 'me' }), ciphers: 'PSK+HIGH', ...version };
    t.equal(
      await sayOnce(dial(shared.port, { ...options, checkServerIdentity: () => {} })),
      'baseline-failed',
    );
  }
  t.equal(unknown.text + shared.text, '');
});

t.test("the program's own ca, CRL, pin, certificate, ALPN and events apply too", async (t) => {
  const { tls: identity, leaf } = await site();
  const other = untrustedSite();
  const server = await echoServer(t, {
    ...identity,
    requestCert: true,
    rejectUnauthorized: false,
    ALPNProtocols: ['x'],
  });
  const { port } = server;
  const wrongCa = { ca: other.root.toPem() };
  const pin =
    (fingerprint) =>
    (_, { fingerprint256 }) =>
      fingerprint256.replaceAll(':', '').toLowerCase() === fingerprint ? undefined : new Error('pin');
  t.equal(await sayOnce(dial(port, wrongCa)), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  t.match(await sayOnce(dial(port, { secureContext: tls.createSecureContext(wrongCa) })), /^UNABLE/);
  const crl = `-----BEGIN X509 CRL-----\n${x.crl(x.party('Nobody'), []).toString('base64')}\n-----END X509 CRL-----\n`;
  t.match(await sayOnce(dial(port, { crl })), /^UNABLE/);
  t.equal(await sayOnce(dial(port, { checkServerIdentity: pin('00') })), 'pin');
  t.equal(server.text, '');

  t.equal(await sayOnce(dial(port, { ca: root.toPem() })), 'ping');
  t.equal(await sayOnce(dial(port, { checkServerIdentity: pin(leaf.fingerprint) })), 'ping');
  const unverified = dial(port, { ...wrongCa, rejectUnauthorized: false });
  t.same([await sayOnce(unverified), unverified.authorized], ['ping', false]);

  const socket = dial(port, { ...other.tls, ALPNProtocols: ['y', 'x'] });
  const events = [];
  for (const name of ['connect', 'secureConnect', 'session', 'data'])
    socket.once(name, () => events.push(name));
  await say(socket);
  t.same([events, socket.alpnProtocol], [['connect', 'secureConnect', 'session', 'data'], 'x']);
  t.equal(server.sockets.at(-1).getPeerCertificate().issuer.CN, 'Stranger');
  t.equal(socket.getPeerCertificate(true).issuerCertificate.issuer.CN, 'Sites Root');
  socket.destroy();
});

t.test('held writes keep their order and callbacks, and end() waits for them', async (t) => {
  const { tls: identity, revoke } = await site();
  const { port } = await echoServer(t, identity);
  const large = 'x'.repeat(3_000_000);
  const socket = dial(port);
  socket.write('a');
  socket.write(large);
  t.ok((await text(socket.end('z'))) === `a${large}z`);
  t.equal(await text(dial(port).end()), '');

  const heard = {};
  const done = new Promise((resolve) => (heard.resolve = resolve));
  const onread = {
    buffer: Buffer.alloc(16),
    callback: (n, buffer) => heard.resolve(buffer.toString('utf8', 0, n)),
  };
  const direct = dial(port, { onread });
  direct.write('onread');
  t.equal(await done, 'onread');
  direct.destroy();

  await revoke();
  const refused = dial(port).on('error', () => {});
  t.match(await new Promise((resolve) => refused.write('a', resolve)), {
    code: 'revoked',
    host: 'localhost',
    port,
  });
});

t.test('a session is resumed only for its own name, and while its lineage is authorized', async (t) => {
  for (const version of [{}, OLD]) {
    const first = await site([x.dns('localhost')]);
    const next = await site();
    const ticketKeys = Buffer.alloc(48, 7);
    const { port, server } = await echoServer(t, { ...first.tls, ticketKeys });
    const visit = async (options) => {
      const socket = dial(port, { ...version, ...options });
      let session;
      socket.on('session', (each) => (session = each));
      const result = [await say(socket), socket.lrplus?.resumed];
      socket.destroy();
      return { result, session };
    };
    const { session } = await visit();
    t.same((await visit({ session })).result, ['ping', true]);
    t.same((await visit({ session, servername: 'a.sites.example' })).result, ['baseline-failed', undefined]);
    t.same((await visit({ session: Buffer.from('no session') })).result, ['ping', false]);
    await first.revoke();
    t.same((await visit({ session })).result, ['revoked', undefined]);
    server.setSecureContext({ ...next.tls, ticketKeys });
    t.same((await visit({ session })).result, ['ping', false], 'a full handshake shows the new chain');
  }
});

t.test('a renegotiation may not change the peer', async (t) => {
  const first = await site();
  const second = await site();
  const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
  const server = await echoServer(t, { ...first.tls, ...OLD, secureOptions });
  const state = await openState(folder);
  const ours = () => connect({ ...to(server.port), state, mode: 'derived', minVersion: 'TLSv1.2' });
  for (const socket of [dial(server.port), await ours()].map((each) => each.on('error', () => {}))) {
    await say(socket);
    const far = server.sockets.find(({ remotePort }) => remotePort === socket.localPort);
    await new Promise((resolve) => far.renegotiate({}, resolve));
    t.equal(await say(socket, 'same'), 'same');
    far.setKeyCert(second.tls);
    far.renegotiate({}, () => far.write('from another'));
    socket.on('data', () => t.fail('data from the other peer'));
    t.match(await once(socket, 'error'), [{ code: 'baseline-failed', message: /renegotiation/ }]);
  }
});

t.test('TLS inside TLS waits for the outer verdict', async (t) => {
  const outer = await site();
  const inner = await site();
  const far = await echoServer(t, inner.tls);
  let relayed = 0;
  const relay = tls.createServer(outer.tls, (socket) => {
    const onward = raw(far.port).on('error', () => {});
    socket.on('error', () => {}).on('data', (chunk) => (relayed += chunk.length));
    socket
      .on('close', () => onward.destroy())
      .pipe(onward)
      .pipe(socket);
  });
  const port = await listening(t, relay);
  const nested = () => tls.connect({ socket: dial(port).on('error', () => {}), servername: 'localhost' });
  t.equal(await sayOnce(nested()), 'ping');
  await outer.revoke();
  await until(() => far.sockets.every(({ destroyed }) => destroyed));
  relayed = 0;
  t.same([await sayOnce(nested()), relayed], ['revoked', 0]);
});

t.test('HTTP/2 works, even if the first frames arrive with the handshake', async (t) => {
  const { tls: identity, revoke } = await site();
  let requests = 0;
  const server = http2.createSecureServer(identity, (_, response) => response.end(String(++requests)));
  const port = await listening(t, server);
  const overStream = () => tls.connect({ socket: inJavaScript(raw(port)), ALPNProtocols: ['h2'], ...OLD });
  const sessions = [{}, { createConnection: overStream }].map((options) =>
    http2.connect(`https://127.0.0.1:${port}`, options).on('error', () => {}),
  );
  for (const [i, session] of sessions.entries()) t.equal(await text(session.request()), String(i + 1));
  t.equal(sessions[0].socket.lrplus.protocol, 'h2');
  await revoke();
  for (const session of sessions) await outcome(Promise.resolve().then(() => text(session.request())));
  t.same([requests, sessions.map(({ destroyed }) => destroyed)], [2, [true, true]]);
});

t.test('an update that was installed while the program was busy stops its very next request', async (t) => {
  const agent = new https.Agent({ keepAlive: true });
  const clients = {
    'HTTP/1.1': (url) => async () => text((await once(https.get(url, { agent }), 'response'))[0]),
    'HTTP/2': (url) => {
      const session = http2.connect(url).on('error', () => {});
      return () => text(session.request());
    },
  };
  for (const [name, open] of Object.entries(clients)) {
    const { tls: identity, revokeInFeed } = await site();
    let requests = 0;
    const server = http2.createSecureServer({ ...identity, allowHTTP1: true }, (_, response) =>
      response.end(String(++requests)),
    );
    const get = open(`https://127.0.0.1:${await listening(t, server)}`);
    await get();
    await revokeInFeed();
    execFileSync(process.execPath, [COMMAND, 'sync', '--feed', world.feed, '--state', folder], {
      stdio: 'pipe',
    });
    t.same([await outcome(get()), requests], ['revoked', 1], name);
  }
});

t.test("exempt hosts get exactly Node's ordinary verification", async (t) => {
  const known = await site();
  const other = untrustedSite();
  const revoked = await echoServer(t, known.tls);
  const unknown = await echoServer(t, other.tls);
  await known.revoke();
  const servername = 'exempt.sites.example';
  const ca = other.root.toPem();
  t.equal(await sayOnce(dial(unknown.port, { servername, ca })), 'ping');
  t.match(messages.at(-1), { outcome: 'exempt', host: servername, port: unknown.port });
  t.equal(await sayOnce(dial(revoked.port, { servername, ca: root.toPem() })), 'ping');
  t.equal(await sayOnce(dial(revoked.port, { servername })), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  t.equal(
    await sayOnce(dial(unknown.port, { servername: 'a.b.inside.example', ca })),
    'ERR_TLS_CERT_ALTNAME_INVALID',
  );
  for (const near of [
    'inside.example',
    'notinside.example',
    'not-exempt.sites.example',
    'a.exempt.sites.example',
  ])
    t.equal(await sayOnce(dial(unknown.port, { servername: near, ca })), 'baseline-failed', near);
});

t.test('verdicts are published on the diagnostics channel', async (t) => {
  const { tls: identity, revoke, ca } = await site();
  const { port } = await echoServer(t, identity);
  const socket = dial(port);
  await say(socket);
  await Promise.all([revoke(), once(socket, 'error')]);
  t.match(
    messages.filter((message) => message.socket === socket),
    [
      {
        outcome: 'accepted',
        host: 'localhost',
        port,
        verdict: { fingerprints: [ca.fingerprint, root.fingerprint] },
      },
      { outcome: 'refused', error: { code: 'revoked' } },
    ],
  );
  t.equal(
    await outcome(connect({ ...to(port), state: await openState(folder), mode: 'derived' })),
    'revoked',
  );
});

t.test("an HTTPS feed is verified against Node's roots, not against the installed state", async (t) => {
  const port = await listening(t, https.createServer((await site()).tls));
  const before = messages.length;
  await t.rejects(sync({ feed: `https://127.0.0.1:${port}`, state: folder }), /unable to get local issuer/);
  t.equal(messages.length, before);
});

t.test('settings are checked, and cannot be changed', async (t) => {
  t.equal(register({ state: await openState(folder), exempt: exempt.toReversed() }), undefined);
  for (const [options, message] of [
    [{}, /already registered/],
    [{ exempt, reportOnly: true }, /already registered/],
    [{ state: world.path('nothing') }, /no installed state/],
    [{ state: undefined }, /the options "state", "feed"/],
    [{ state: 5 }, /must be a state folder/],
    [{ exempt: 'a.example' }, /list of hosts/],
    [{ exempt: ['a.example:443'] }, /without a port: "a.example:443"/],
    [{ exempt: ['*'] }, /"\*" is not a host/],
    [{ reportOnly: 'false' }, /true or false/],
    [{ interval: 1000 }, /needs a feed/],
    [{ feed: 'ftp://localhost/' }, /not a folder or/],
    [{ mode: 'hint' }, /no option "mode"/],
  ])
    t.match(
      thrown(() => register(Object.assign({ state: folder }, options))),
      { code: 'bad-input', message },
    );
});
