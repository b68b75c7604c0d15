import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { decodeCatalog, hintToken } from 'lrplus/protocol';
import { certify, newParty } from '#certs/mint.js';
import { sentChain } from '#client/connection/sent-chain.js';
import { fetchMessage, plainConnect } from '#scripts/lab/probe.js';
import { LRPLUS_TOKENS } from '#shared/wire/alpn.js';
import { dial, ECHO, echo, listening, newWorld, outcome, publishedWorld, until } from '../helpers/world.js';
import { DAY, pem } from '../helpers/x509.js';

async function chainFor(port, options) {
  const socket = await plainConnect(port, { rejectUnauthorized: false, ...options });
  const chain = sentChain(socket);
  socket.destroy();
  return chain;
}

const ders = (...certificates) => certificates.map(({ der }) => der);
const hinting = (profile) => ({ ALPNProtocols: ['lrplus/1', hintToken(profile)] });

async function rootOf(port, state, options) {
  const socket = await dial(port, state, options);
  socket.destroy();
  return socket.lrplus.lineage.at(-1);
}

t.test('each client gets only the certificates and the message that it needs', async (t) => {
  const world = await publishedWorld(t);
  const { leaf, issuing, crossA, crossB, bridge, rootA, rootB } = world.pki.certificates;
  const { views } = await world.publish({
    views: { ...world.files.views, issuer: world.write('issuer.pem', issuing.toPem()) },
  });
  const { port, origin } = await world.origin(ECHO, {
    cert: [pem(rootA, crossB, bridge), pem(crossA, leaf, rootB, issuing)],
  });

  t.same(await chainFor(port, hinting(views.beta.profileId)), ders(leaf, issuing, crossB, bridge));
  t.same(
    await chainFor(port, hinting(views.both.profileId)),
    ders(leaf, issuing, crossA),
    'the shorter of two lineages is sent',
  );
  t.same(
    await chainFor(port, hinting(views.issuer.profileId)),
    ders(leaf),
    'a leaf that the root issued is sent alone',
  );
  t.same(
    await chainFor(port, {}),
    ders(leaf, issuing, crossB, crossA, bridge),
    "without LR+: all but roots, in the operator's order",
  );
  t.same(
    await chainFor(port, { servername: '' }),
    await chainFor(port, {}),
    'also with neither SNI nor ALPN',
  );
  t.equal((await fetchMessage(port, views.issuer.profileId)).length, 8 + 48 * 2);
  t.same(
    await fetchMessage(port, 'f'.repeat(96)),
    await fetchMessage(port),
    'an unknown hint gets the catalog',
  );
  t.same(
    decodeCatalog(await fetchMessage(port)).map(({ profile }) => profile),
    origin.profiles.map(({ profileId }) => profileId),
  );
  await t.rejects(plainConnect(port, { maxVersion: 'TLSv1.2', minVersion: 'TLSv1.2' }), 'TLS 1.3 only');

  const retried = await plainConnect(port, {
    ...hinting(views.alpha.profileId),
    ecdhCurve: 'ffdhe8192:P-384',
    rejectUnauthorized: false,
  });
  t.equal(retried.alpnProtocol, 'lrplus/1');
  retried.destroy();
});

t.test('the origin reports which profiles it cannot serve, and why', async (t) => {
  const world = await publishedWorld(t);
  const { leaf, issuing, crossA, crossB } = world.pki.certificates;
  await world.publish({ revoked: [`alpha=${world.files.crossA}`] });
  const { origin, port } = await world.origin(ECHO, { cert: pem(leaf, issuing, crossA, crossB) });
  t.match(origin.profiles, [
    { view: 'alpha', authorized: false, reason: 'revoked' },
    { view: 'beta', authorized: false, reason: 'baseline-failed', lineage: undefined },
    { view: 'both', authorized: true },
    { view: 'direct', authorized: true },
  ]);
  t.equal(await outcome(dial(port, await world.client('beta'))), 'no-matching-profile');
  await t.rejects(
    world.origin(ECHO, { key: (await newParty('other')).privateKey }),
    /does not match any certificate/,
  );
  await t.rejects(world.origin(ECHO, { feed: world.path('typo') }), /is not a feed/);
  await t.rejects(
    world.origin(ECHO, { publisher: (await publishedWorld(t)).publisher.publicKey }),
    /other than the pinned/,
  );
});

t.test('an origin whose clock is behind still reports revocations', async (t) => {
  const world = await newWorld(t);
  await world.publish({ revoked: [world.files.crossA], at: new Date(Date.now() + 3_600_000) });
  const { origin } = await world.origin(ECHO);
  t.match(origin.profiles, [
    { view: 'alpha', authorized: false, reason: 'revoked' },
    { view: 'beta', authorized: true },
    { view: 'both', authorized: true, lineage: { 3: 'Root B' } },
  ]);
});

t.test('the origin switches lineage after a revocation, and drops no connection', async (t) => {
  const world = await publishedWorld(t);
  const events = [];
  const { port } = await world.origin(ECHO, { poll: 20, onEvent: (event) => events.push(event) });
  const state = await world.client('both');
  const behind = await world.client('both', { name: 'behind' });
  const open = await dial(port, behind);
  t.equal(await rootOf(port, state), 'Root A');

  await world.publish({ revoked: [world.files.crossA] });
  t.match(await until(() => events.find(({ event }) => event === 'lineage-switched')), {
    view: 'both',
    why: /CA X was revoked/,
    from: { 2: 'Root A' },
  });
  await state.sync({ feed: world.feed });
  for (const mode of ['hint', 'catalog', 'derived'])
    t.same(
      [await rootOf(port, state, { mode }), await outcome(dial(port, behind, { mode }))],
      ['Root B', 'accepted'],
    );
  t.equal(await echo(open), 'ping');
  open.destroy();
});

t.test('earlier profiles are served until their horizon, also by a new origin', async (t) => {
  const world = await publishedWorld(t);
  const running = await world.origin(ECHO);
  const old = await world.client('alpha');
  await world.publish({ views: { alpha: world.files.views.beta }, retain: 1 });
  const middle = await world.client('alpha', { name: 'middle' });
  await world.publish({ views: { alpha: world.files.views.direct } });
  const current = await world.client('alpha', { name: 'current' });
  await running.origin.refresh();
  for (const { port } of [running, await world.origin(ECHO)]) {
    for (const mode of ['hint', 'catalog'])
      t.same(await Promise.all([old, middle, current].map((state) => rootOf(port, state, { mode }))), [
        'Root A',
        'Root B',
        'CA X',
      ]);
  }
  await world.publish({ views: { alpha: world.files.views.direct }, at: new Date(Date.now() + 8 * DAY) });
  t.equal(await outcome(dial((await world.origin(ECHO)).port, old)), 'no-matching-profile');
});

t.test('the origin keeps serving while its feed is unreachable', async (t) => {
  const world = await publishedWorld(t);
  let up = false;
  const feedServer = http.createServer(({ url }, response) =>
    up ? response.end(fs.readFileSync(world.path('feed', url))) : response.destroy(),
  );
  const events = [];
  const { port, origin } = await world.origin(ECHO, {
    feed: `http://127.0.0.1:${await listening(t, feedServer)}`,
    onEvent: ({ event }) => events.push(event),
  });
  const state = await world.client('alpha');
  t.same(
    [await outcome(dial(port, state, { mode: 'derived' })), await outcome(dial(port, state)), events[0]],
    ['accepted', 'no-matching-profile', 'feed-error'],
  );
  for (up of [true, false]) {
    await origin.refresh();
    t.equal(await outcome(dial(port, state)), 'accepted');
  }
});

t.test('several names by SNI, with keys of different types, and renewal', async (t) => {
  const world = await publishedWorld(t);
  const { issuer, certificates } = world.pki;
  const rsa = await newParty('rsa', 'rsa2048');
  const exact = await newParty('exact');
  const wildcard = await certify(rsa, issuer, { hosts: ['*.example.org'] });
  const one = await certify(exact, issuer, { hosts: ['one.example.org'] });
  const keyFile = world.write('one.key', exact.privateKey);
  const certFile = world.write('one.pem', one.toPem());
  const events = [];
  const settings = {
    key: [world.files.key, rsa.privateKey, keyFile],
    cert: [world.files.intermediates, certFile, wildcard.toPem(), world.files.leaf],
  };
  const { port, origin } = await world.origin(ECHO, {
    ...settings,
    onEvent: ({ event }) => event.startsWith('certificates') && events.push(event),
  });
  const state = await world.client('alpha');
  const leafFor = async (servername) => (await chainFor(port, { servername }))[0];
  for (const [servername, leaf] of [
    ['localhost', certificates.leaf],
    ['TWO.example.org', wildcard],
    ['one.example.org', one],
  ]) {
    t.same(
      [await leafFor(servername), await outcome(dial(port, state, { servername }))],
      [leaf.der, 'accepted'],
    );
  }
  t.same(await leafFor('unknown.example'), certificates.leaf.der);

  const renewed = await newParty('renewed');
  const next = await certify(renewed, issuer, { hosts: ['one.example.org'] });
  fs.writeFileSync(keyFile, renewed.privateKey);
  await origin.refresh();
  t.same(
    [await leafFor('one.example.org'), events.at(-1)],
    [one.der, 'certificates-error'],
    'a new key without its certificate changes nothing',
  );
  fs.writeFileSync(certFile, next.toPem());
  await origin.refresh();
  t.same([await leafFor('one.example.org'), events.at(-1)], [next.der, 'certificates-reloaded']);
});

t.test('a ClientHello that is split into one-byte records is reassembled', async (t) => {
  const world = await publishedWorld(t);
  const { port } = await world.origin(ECHO);
  const relay = net.createServer((client) => {
    const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    client
      .on('close', () => upstream.destroy())
      .once('data', async (hello) => {
        const records = [...hello.subarray(5)].flatMap((byte) => [22, 3, 1, 0, 1, byte]);
        for (let at = 0; at < records.length; at += 7)
          await new Promise((resolve) =>
            upstream.write(Buffer.from(records.slice(at, at + 7)), () => setImmediate(resolve)),
          );
        client.pipe(upstream).pipe(client);
      });
  });
  const socket = await dial(await listening(t, relay), await world.client('alpha'));
  t.equal(socket.lrplus.closureBytes, 296);
  socket.destroy();
});

t.test('time-outs and the connection cap', async (t) => {
  const world = await publishedWorld(t);
  const state = await world.client('alpha');
  const closes = (socket) =>
    new Promise((resolve) =>
      socket
        .on('error', () => {})
        .once('close', resolve)
        .resume(),
    );
  // Each short time-out has its own origin, so that a slow handshake cannot hit the other time-out.
  const handlers = { ...ECHO, http2: true, onRequest: () => {} };
  const idle = await world.origin(handlers, { idleTimeout: 200 });
  const silent = await world.origin(handlers, { handshakeTimeout: 200 });
  await Promise.all([
    ...Object.values(LRPLUS_TOKENS).map(async (token) => {
      const socket = await plainConnect(idle.port, { ALPNProtocols: [token], rejectUnauthorized: false });
      t.equal(socket.alpnProtocol, token);
      await closes(socket);
    }),
    closes(net.connect(silent.port, '127.0.0.1')),
  ]);
  await until(() => idle.origin.connections + silent.origin.connections === 0);

  const { port, origin } = await world.origin(ECHO, { maxConnections: 1 });
  const held = await dial(port, state);
  t.equal(await outcome(dial(port, state)), 'no-connection');
  held.destroy();
  await until(() => origin.connections === 0);
  t.equal(await outcome(dial(port, state)), 'accepted');
});

t.test('shutdown lets a request finish, and waits for no idle client', async (t) => {
  const world = await publishedWorld(t);
  let finish;
  const { port, origin } = await world.origin({
    onRequest: (_, response) => (finish = () => response.end('done')),
  });
  const ca = world.pki.certificates.rootA.toPem();
  const idle = [
    (await plainConnect(port, { ca })).resume(),
    net
      .connect(port, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  ];
  const answer = once(https.get({ host: '127.0.0.1', port, ca }), 'response');
  await until(() => finish);
  const closed = origin.close(300_000);
  await until(() => idle.every((socket) => socket.destroyed));
  await t.rejects(plainConnect(port, { ca }), { code: 'ECONNREFUSED' });
  finish();
  t.equal(await text((await answer)[0]), 'done');
  await closed;
});
