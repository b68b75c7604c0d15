import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import t from 'tap';
import { openState, sync } from 'lrplus/client';
import { decodeCatalog } from 'lrplus/protocol';
import { keygen } from 'lrplus/publisher';
import { fetchMessage, plainConnect } from '#scripts/lab/probe.js';
import { LIMITS } from '#shared/base/limits.js';
import { lrplusJson, serve } from '../helpers/run.js';
import { dial, ECHO, listening, newWorld, outcome, publishedWorld, until } from '../helpers/world.js';
import { ca, crl, DAY, dns, leaf, NOW, party, pem } from '../helpers/x509.js';

const [ROOT, MID, ISSUER, OTHER, SERVER] = ['Root', 'Mid', 'Issuer', 'Other', 'Server'].map((name) =>
  party(name),
);
const LONG = { notBefore: NOW - 60 * DAY };
const [root, mid, issuer, shortcut, other] = [
  [ROOT, ROOT],
  [MID, ROOT],
  [ISSUER, MID],
  [ISSUER, ROOT],
  [OTHER, ROOT],
].map((pair) => ca(...pair, LONG));
const MODES = [{ mode: 'hint' }, { mode: 'catalog' }, { fallback: 'derived' }, { mode: 'derived' }];
const THROUGH_MID = 'Issuer Mid Root';
const DIRECT = 'Issuer Root';

function publish(world, daysAgo, certificates, more) {
  return world.publish({
    views: { v: world.write('root.pem', pem(root)) },
    certs: [world.write('certs.pem', pem(certificates))],
    at: new Date(NOW - daysAgo * DAY),
    force: true,
    ...more,
  });
}

const start = (world, settings) =>
  world.origin(ECHO, {
    key: SERVER.key,
    cert: pem(leaf(SERVER, ISSUER, LONG), issuer, mid, shortcut),
    ...settings,
  });

/** Resolves to the lineage that a client gets, or to the reason that it refuses the origin. */
const served = (port, state, options) =>
  dial(port, state, options).then(
    (socket) => (socket.destroy(), socket.lrplus.lineage.join(' ')),
    ({ code }) => code,
  );

async function inEveryMode(port, state) {
  return [...new Set(await Promise.all(MODES.map((mode) => served(port, state, mode))))];
}

async function overHttp(t, folder, answer = () => false) {
  const requests = [];
  const server = http.createServer(({ url }, response) => {
    requests.push(url);
    if (answer(url, response)) return;
    fs.readFile(folder + url, (error, bytes) => response.writeHead(error ? 404 : 200).end(bytes));
  });
  return { url: `http://127.0.0.1:${await listening(t, server)}`, requests };
}

t.test('a new lineage is not served while a client may have state without it', async (t) => {
  const histories = {
    'with all epochs in the feed': async (world) => publish(world, 2, [mid, issuer, shortcut]),
    'with the old epochs pruned': async (world) => {
      for (const day of [2, 1.5, 1]) await publish(world, day, [mid, issuer, shortcut], { retain: 1 });
    },
    'when the old lineage has the newer records': async (world) => {
      await publish(world, 2, [mid, issuer, shortcut]);
      await publish(world, 1, [mid, issuer, shortcut], {
        revoked: [world.write('mid.crl', crl(MID, [], { thisUpdate: NOW - 2 * DAY }))],
      });
    },
  };
  for (const [name, goOn] of Object.entries(histories)) {
    const world = await newWorld(t);
    await publish(world, 3, [mid, issuer]);
    const behind = await world.client('v', { name: 'behind' });
    const running = await start(world);
    await goOn(world);
    await running.origin.refresh();
    for (const { port } of [running, await start(world)]) {
      t.same(await inEveryMode(port, behind), [THROUGH_MID], name);
      t.equal(await served(port, await world.client('v')), THROUGH_MID);
    }

    await publish(world, 0, [mid, issuer, shortcut], { revoked: [world.write('bad.pem', pem(mid))] });
    await running.origin.refresh();
    t.same(
      await inEveryMode(running.port, await world.client('v')),
      [DIRECT],
      'a revoked lineage is replaced at once',
    );
  }
});

t.test('the shorter lineage is served once the last state without it expires, with no poll', async (t) => {
  const world = await newWorld(t);
  const at = Date.now() - 7 * DAY;
  await publish(world, 0, [mid, issuer], { at: new Date(at - DAY) });
  await publish(world, 0, [mid, issuer, shortcut]);
  t.equal(await served((await start(world)).port, await world.client('v')), DIRECT);

  const soon = await newWorld(t);
  await publish(soon, 0, [mid, issuer], { at: new Date(Date.now() - 7 * DAY + 2500) });
  await publish(soon, 0, [mid, issuer, shortcut]);
  const { origin } = await start(soon, { poll: DAY });
  t.ok(await until(() => origin.profiles[0].lineage.join(' ') === DIRECT));
});

t.test('a damaged old delta is reported, and the origin keeps serving', async (t) => {
  const world = await newWorld(t);
  await publish(world, 3, [mid, issuer]);
  const behind = await world.client('v');
  for (const day of [2, 1]) await publish(world, day, [mid, issuer, shortcut]);
  world.write(
    `feed/v/${fs.readdirSync(world.path('feed/v')).find((name) => name.startsWith('delta-2'))}`,
    'junk',
  );
  const errors = [];
  const { port, origin } = await start(world, {
    onEvent: (e) => e.event === 'feed-error' && errors.push(e.message),
  });
  await origin.refresh();
  t.match(errors, { length: 1, 0: /an earlier epoch is unreadable/ });
  t.equal(await served(port, behind), THROUGH_MID);
});

t.test('adding or removing a root policy makes a new profile, and older clients keep working', async (t) => {
  const world = await newWorld(t);
  const withPolicy = (compilerVersion, maxLeafDays) => {
    const rootPolicies = maxLeafDays ? [{ root: root.fingerprint, maxLeafDays }] : [];
    return publish(world, 0, [mid, issuer], {
      policy: world.write('policy.json', JSON.stringify({ compilerVersion, rootPolicies })),
    });
  };
  await withPolicy(1);
  const { port } = await start(world);
  const clients = [];
  const generations = [];
  for (const step of [[2], [2, 400], [2, 300], [2], [1], [2, 400]]) {
    generations.push((await withPolicy(...step)).views.v.rootSetGeneration);
    clients.unshift(await world.client('v', { name: `client-${clients.length}` }));
    for (const client of clients) t.equal(await served(port, client), THROUGH_MID);
  }
  t.same(generations, [1, 2, 2, 3, 3, 4]);
});

t.test('unknown hints trigger a limited number of polls', async (t) => {
  const world = await publishedWorld(t);
  const { url, requests } = await overHttp(t, world.feed);
  const { port } = await world.origin(ECHO, { feed: url, views: ['alpha'] });
  await world.publish({ views: { alpha: world.files.views.beta } });
  const ahead = await world.client('alpha');
  t.same(await Promise.all([1, 2, 3].map(() => outcome(dial(port, ahead)))), Array(3).fill('accepted'));

  const polls = () => requests.filter((path) => path.endsWith('head.json')).length;
  t.equal(polls(), 2, 'the clients share one poll');
  const started = performance.now();
  for (let i = 0; i < 40; i++) await fetchMessage(port, String(i).padStart(96, 'f'));
  t.ok(polls() - 2 <= LIMITS.hintPolls + (performance.now() - started) / LIMITS.hintPollInterval);
});

t.test('leaf and lineage are chosen together', async (t) => {
  const world = await newWorld(t);
  const older = leaf(SERVER, OTHER, LONG);
  const newer = leaf(SERVER, ISSUER);
  const views = { v: world.write('v.pem', pem(root)), w: world.write('w.pem', pem(root)) };
  const revoke = (view, certificate) =>
    publish(world, 0, [shortcut, other], {
      views,
      revoked: [`${view}=${world.write(`${view}-bad.pem`, pem(certificate))}`],
    });
  await publish(world, 0, [shortcut, other], { views });
  const events = [];
  const { port, origin } = await start(world, {
    cert: pem(older, newer, shortcut, other),
    onEvent: (e) => events.push(e),
  });
  t.same(await inEveryMode(port, await world.client('v')), [DIRECT], 'the newer leaf is preferred');

  await revoke('v', shortcut);
  await origin.refresh();
  t.same(await inEveryMode(port, await world.client('v')), ['Other Root']);
  t.match(
    events.findLast(({ event }) => event === 'lineage-switched'),
    { view: 'v', why: /Issuer was revoked/ },
  );
  t.same(
    origin.profiles.map(({ authorized }) => authorized),
    [true, true],
  );

  await revoke('w', other);
  await origin.refresh();
  t.same(
    [await served(port, await world.client('v')), await served(port, await world.client('w'))],
    ['Other Root', DIRECT],
    'each view gets the leaf that it accepts',
  );
});

t.test('a leaf replaces another only if the client can use it', async (t) => {
  const world = await newWorld(t);
  const rsa = party('Server', 'rsa');
  const unlisted = party('Private CA');
  const named = (name, by, subject = SERVER) => leaf(subject, by, { names: [dns(name)] });
  const leaves = [
    named('a.example.org', ISSUER),
    named('*.example.org', OTHER),
    named('b.example.org', unlisted),
    named('a.example.org', ISSUER, rsa),
  ];
  await publish(world, 0, [shortcut, other], { revoked: [world.write('bad.pem', pem(shortcut))] });
  const { port } = await start(world, { key: [SERVER.key, rsa.key], cert: pem(leaves, shortcut, other) });
  const leafFor = async (options) => {
    const socket = await plainConnect(port, { rejectUnauthorized: false, ...options });
    const { raw } = socket.getPeerCertificate();
    return (socket.destroy(), leaves.findIndex(({ der }) => der.equals(raw)));
  };
  t.equal(await served(port, await world.client('v'), { servername: 'a.example.org' }), 'Other Root');
  t.equal(await leafFor({ servername: 'b.example.org' }), 2, 'a name that is in no view keeps its leaf');
  t.equal(await leafFor({ servername: 'a.example.org', sigalgs: 'rsa_pss_rsae_sha256' }), 3);
});

t.test('the fallback works wherever derived mode does', async (t) => {
  const world = await publishedWorld(t);
  const modes = [];
  const { port } = await world.origin(ECHO, {
    views: ['alpha'],
    onEvent: ({ mode }) => mode && modes.push(mode),
  });
  const state = await world.client('beta');
  t.equal(await outcome(dial(port, state, { fallback: 'derived' })), 'accepted');
  t.same(modes, ['catalog'], 'in one handshake, after a hint');
  for (const early of [false, true])
    t.equal(
      await outcome(dial(port, await world.client('beta'), { mode: 'catalog', fallback: 'derived', early })),
      'accepted',
    );
  t.equal(await outcome(dial(port, state)), 'no-matching-profile');
  await world.publish({ revoked: [world.files.intermediates] });
  t.equal(await outcome(dial(port, await world.client('beta'), { fallback: 'derived' })), 'revoked');
});

/** Creates a second publisher with one view, named like one of the first publisher's views. */
async function second(world) {
  const { privateKey: key, publicKey: publisher } = keygen(world.path('second'));
  const feed = world.path('second-feed');
  const run = (more) => world.publish({ key, feed, views: { alpha: world.files.views.both }, ...more });
  const client = async () => {
    await sync({ feed, publisher, view: 'alpha', state: world.stateFolder('second') });
    return openState(world.stateFolder('second'));
  };
  await run();
  return { feed, publisher, publish: run, client };
}

t.test('serve follows two publishers on one port', async (t) => {
  const world = await publishedWorld(t);
  const other = await second(world);
  const { port, metricsPort } = await serve(
    t,
    world,
    '--feed',
    other.feed,
    '--publisher',
    other.publisher,
    '--metrics-port',
    0,
    '--workers',
    2,
  );
  for (const state of [await world.client('alpha'), await other.client()])
    t.same(await inEveryMode(port, state), ['Issuing CA CA X Root A']);
  t.equal(decodeCatalog(await fetchMessage(port)).length, 5);
  const metrics = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
  for (const feed of [1, 2]) t.match(metrics, `lrplus_feed_epoch{view="alpha",feed="${feed}"} 1`);
  t.match(metrics, 'profile="alpha/1@2"');

  const words = [
    'serve',
    '--key',
    world.files.key,
    '--cert',
    world.files.leaf,
    '--feed',
    world.feed,
    '--feed',
    other.feed,
    '--publisher',
    other.publisher,
  ];
  t.match(await lrplusJson(words), { status: 2, json: { message: /not 2 feeds and 1 publisher key/ } });
  t.match(await lrplusJson([...words, '--publisher', world.publisher.publicKey]), {
    status: 2,
    json: { message: /feed 1: .*other than the pinned/ },
  });
});

t.test('a feed that is down, silent or forked disturbs no other', async (t) => {
  const world = await publishedWorld(t);
  const other = await second(world);
  let fault;
  const { url } = await overHttp(
    t,
    other.feed,
    (_, response) => (fault === 'down' && response.destroy(), fault),
  );
  const errors = [];
  const { port, origin } = await world.origin(ECHO, {
    feed: [url, world.feed],
    publisher: [other.publisher, world.publisher.publicKey],
    poll: 20,
    onEvent: (event) => event.event === 'feed-error' && errors.push(event),
  });
  const theirs = await other.client();
  const rootOf = (view) =>
    origin.profiles.find((status) => status.feed === 2 && status.view === view).lineage.at(-1);

  fault = 'down';
  await until(() => errors.length > 0);
  fs.rmSync(other.feed, { recursive: true });
  await other.publish({ revoked: [world.files.crossA] });
  fault = undefined;
  await until(() => errors.some(({ message }) => /two different states/.test(message)));
  fault = 'silent';
  await world.publish({ revoked: [world.files.crossA] });
  await until(() => rootOf('both') === 'Root B');
  t.same([...new Set(errors.map(({ feed }) => feed))], [1]);
  t.same(await inEveryMode(port, theirs), ['Issuing CA CA X Root A']);
  t.equal(await outcome(dial(port, await world.client('both'))), 'accepted');
});

t.test('mirrors, named views and a full catalog', async (t) => {
  const world = await publishedWorld(t);
  const other = await second(world);
  const { publicKey } = world.publisher;
  fs.cpSync(world.feed, world.path('mirror'), { recursive: true });
  await world.publish({ revoked: [world.files.crossA] });
  const mirrored = await world.origin(ECHO, {
    feed: [world.path('mirror'), world.feed],
    publisher: [publicKey, publicKey],
  });
  t.same(await inEveryMode(mirrored.port, await world.client('both')), ['Issuing CA CA X Bridge CA Root B']);

  const both = { feed: [world.feed, other.feed], publisher: [publicKey, other.publisher] };
  const { origin } = await world.origin(ECHO, { ...both, views: ['alpha', 'beta'] });
  t.same(
    origin.profiles.map(({ profile }) => profile),
    ['alpha/1@1', 'beta/1@1', 'alpha/1@2'],
  );
  await t.rejects(world.origin(ECHO, { ...both, views: ['typo'] }), /none of the feeds has a view "typo"/);
  const down = net.createServer((socket) => socket.destroy());
  t.ok(
    await world.origin(ECHO, {
      ...both,
      feed: [world.feed, `http://127.0.0.1:${await listening(t, down)}`],
      views: ['beta', 'theirs'],
    }),
  );

  await other.publish({
    views: Object.fromEntries(Array.from({ length: 28 }, (_, i) => [`v${i}`, world.files.views.beta])),
  });
  const events = [];
  const full = await world.origin(ECHO, {
    ...both,
    onEvent: (event) => event.event === 'catalog-full' && events.push(event.message),
  });
  t.equal(decodeCatalog(await fetchMessage(full.port)).length, 32);
  t.match(events.at(-1), 'serves alpha/1@1 in hint mode only', 'the refused profile is dropped first');
});
