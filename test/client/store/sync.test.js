import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import t from 'tap';
import { openState, sync } from 'lrplus/client';
import { keygen } from 'lrplus/publisher';
import { lrplusJson } from '../../helpers/run.js';
import { listening, newWorld, outcome, until, verdictIn } from '../../helpers/world.js';
import { ca, party, pem } from '../../helpers/x509.js';

async function setUp(t) {
  const world = await newWorld(t);
  const publish = (options) => world.publish({ views: { alpha: world.files.views.alpha }, ...options });
  const folder = world.stateFolder('alpha');
  await publish();
  return { world, publish, folder, state: path.join(folder, 'state.lrp'), pin: path.join(folder, 'pin.lrp') };
}

const inFeed = (world, prefix) =>
  world.path(
    'feed/alpha',
    fs.readdirSync(world.path('feed/alpha')).find((name) => name.startsWith(prefix)),
  );

t.test('sync fetches the smallest update, and a larger one if that is damaged', async (t) => {
  const { world, publish } = await setUp(t);
  const via = async () => (await world.sync('alpha')).via;
  t.same([await via(), await via()], ['checkpoint', 'none']);
  await publish();
  t.equal(await via(), 'delta');
  await publish();
  await publish();
  t.equal(await via(), 'range');
  await publish();
  fs.truncateSync(inFeed(world, 'delta-5'), 2000);
  t.match(await world.sync('alpha'), { via: 'checkpoint', epoch: 5, warnings: [/larger file/] });
  await publish({ views: { alpha: world.write('more.pem', pem(world.pki.views.alpha, ca(party('New')))) } });
  t.ok(
    (await world.sync('alpha')).bytes > fs.statSync(inFeed(world, 'delta-6')).size + 500,
    'a new root is fetched, and counted',
  );
});

t.test('the key and the view are pinned', async (t) => {
  const { world, folder } = await setUp(t);
  const other = keygen(world.path('other')).publicKey;
  const options = { feed: world.feed, state: folder, view: 'alpha', publisher: world.publisher.publicKey };
  await t.rejects(sync({ ...options, publisher: other }), { code: 'wrong-publisher' });
  t.same(fs.readdirSync(folder), [], 'a refused first sync pins nothing');
  await t.rejects(openState(folder), /run "lrplus sync" first/);
  await sync(options);
  await world.publish({ key: world.path('other.key'), feed: world.path('other-feed') });
  await t.rejects(sync({ ...options, feed: world.path('other-feed'), publisher: other }), {
    code: 'wrong-publisher',
  });
  await t.rejects(sync({ ...options, view: 'beta' }), { code: 'wrong-view' });
  t.match(await sync({ feed: world.feed, state: folder }), { via: 'none' }, 'they need not be given again');
});

t.test('a fork is refused, and both statements are kept', async (t) => {
  const { world, publish, folder } = await setUp(t);
  fs.cpSync(world.feed, world.path('fork'), { recursive: true });
  await publish({ revoked: [world.files.crossA] });
  await world.sync('alpha');
  await t.rejects(world.sync('alpha', 'alpha', world.path('fork')), { code: 'rollback' });
  await publish({ feed: world.path('fork') });
  t.match(await lrplusJson(['sync', '--feed', world.path('fork'), '--state', folder]), {
    status: 1,
    json: { reason: 'fork' },
  });

  const kept = fs
    .readdirSync(path.join(folder, 'forks'))
    .map((name) =>
      lrplusJson(['inspect', path.join(folder, 'forks', name), '--publisher', world.publisher.publicKey]),
    );
  const [a, b] = (await Promise.all(kept)).map(({ json }) => json);
  t.same(
    [a.epoch, b.epoch, a.signature, b.signature, a.stateId === b.stateId],
    [2, 2, 'valid', 'valid', false],
  );
  t.equal(await verdictIn(world, 'alpha'), 'revoked');
});

t.test('a forged head can delay an update, but cannot change the state', async (t) => {
  const { world, publish, state } = await setUp(t);
  await world.sync('alpha');
  await publish();
  const file = inFeed(world, 'head');
  const installed = fs.readFileSync(state);
  const head = JSON.parse(fs.readFileSync(file, 'utf8'));
  const lies = [
    { epoch: 99 },
    { epoch: 1 },
    { epoch: -1 },
    { stateId: '../../etc' },
    { stateId: 'f'.repeat(96) },
    { checkpointBytes: 9, updates: [[1, 9]] },
    { format: 'lrplus-head/2' },
  ];
  for (const lie of [
    ...lies.map((change) => JSON.stringify({ ...head, ...change })),
    '',
    'null',
    ' '.repeat(100_000),
  ]) {
    fs.writeFileSync(file, lie);
    t.match(await outcome(world.sync('alpha')), /^(bad-input|malformed-update|too-large)$/);
  }
  t.same(fs.readFileSync(state), installed);
  fs.writeFileSync(file, JSON.stringify(head));
  t.equal((await world.sync('alpha')).epoch, 2, 'the forged heads did not raise the rollback floor');
});

t.test('damage is named, and repair keeps the pinned key and the rollback floor', async (t) => {
  const { world, publish, folder, state, pin } = await setUp(t);
  await world.sync('alpha');
  fs.cpSync(world.feed, world.path('old-feed'), { recursive: true });
  const oldState = fs.readFileSync(state);
  await publish({ revoked: [world.files.crossA] });
  await world.sync('alpha');
  const other = keygen(world.path('other')).publicKey;

  const flip = (file) =>
    fs.writeFileSync(
      file,
      fs.readFileSync(file).map((byte, i) => (i === 700 ? byte ^ 1 : byte)),
    );
  const damages = [
    flip,
    (file) => fs.truncateSync(file, 100),
    (file) => fs.writeFileSync(file, ''),
    (file) => fs.rmSync(file),
  ];
  for (const [file, damage] of [
    ...[state, pin].flatMap((each) => damages.map((one) => [each, one])),
    [state, () => fs.writeFileSync(state, oldState)],
  ]) {
    damage(file);
    await t.rejects(openState(folder), { code: 'state-damaged', message: new RegExp(path.basename(file)) });
    await t.rejects(world.sync('alpha', 'alpha', world.path('old-feed')), { code: 'rollback' });
    await t.rejects(sync({ feed: world.feed, state: folder, publisher: other }), { code: 'wrong-publisher' });
    t.match(await world.sync('alpha'), { epoch: 2, warnings: [/repaired/] });
    t.equal(await verdictIn(world, 'alpha'), 'revoked');
  }
  [state, pin].forEach(flip);
  await t.rejects(world.sync('alpha'), { code: 'state-damaged', message: /floor are lost/ });
});

t.test('a client whose files are pruned in mid-fetch reads the head again', async (t) => {
  const { world, publish } = await setUp(t);
  let stale = JSON.stringify({
    ...JSON.parse(fs.readFileSync(inFeed(world, 'head'), 'utf8')),
    stateId: '0'.repeat(96),
  });
  await publish();
  const server = http.createServer(({ url }, response) => {
    const file = world.path('feed', url.replace('/base/', ''));
    response
      .writeHead(fs.existsSync(file) ? 200 : 404)
      .end(stale ?? (fs.existsSync(file) ? fs.readFileSync(file) : ''));
    stale = undefined;
  });
  t.equal(
    (await world.sync('alpha', 'alpha', `http://127.0.0.1:${await listening(t, server)}/base/`)).epoch,
    2,
  );
});

t.test('a client catches up despite an unavailable delta or a stale cached head', async (t) => {
  const { world, publish } = await setUp(t);
  const heads = [fs.readFileSync(inFeed(world, 'head'))];
  let interfere = () => {};
  const server = http.createServer((request, response) => {
    const instead = interfere(request);
    const [file] = request.url.split('?');
    if (typeof instead === 'number') response.writeHead(instead).end();
    else response.end(instead || fs.readFileSync(world.path('feed', file)));
  });
  const feed = `http://127.0.0.1:${await listening(t, server)}`;
  const syncWith = (interference) => ((interfere = interference), world.sync('alpha', 'alpha', feed));
  await syncWith(() => {});

  for (const status of [403, 503]) {
    await publish();
    t.match(await syncWith(({ url }) => url.includes('delta') && status), {
      via: 'checkpoint',
      warnings: [new RegExp(`larger file.*${status}`)],
    });
  }
  await publish();
  await t.rejects(
    syncWith(({ url }) => url.endsWith('.lrp') && 403),
    { code: 'no-connection', message: /status 403/ },
  );
  const isHead = ({ url }) => url.includes('head.json');
  t.has(await syncWith((request) => isHead(request) && !request.headers['cache-control'] && heads[0]), {
    epoch: 4,
    via: 'delta',
  });
  await publish();
  t.has(
    await syncWith(({ url }) => url.endsWith('head.json') && heads[0]),
    { epoch: 5 },
    'also a cache that will not revalidate',
  );
  await t.rejects(
    syncWith((request) => isHead(request) && heads[0]),
    { code: 'rollback' },
  );
  await t.rejects(
    syncWith(({ url }) => (url.includes('?') ? 400 : heads[0])),
    { code: 'rollback' },
  );
});

t.test('an open state misses no update because of a temporary fault in reading the folder', async (t) => {
  const { world, publish, pin } = await setUp(t);
  const state = await world.client('alpha');
  const warnings = [];
  state.on('warning', ({ message }) => warnings.push(message));
  await publish();
  await world.sync('alpha');
  fs.renameSync(pin, `${pin}.away`);
  fs.mkdirSync(pin);
  t.equal(state.epoch, 1);
  fs.rmdirSync(pin);
  await until(() => state.epoch === 2, 'the retry');
  t.match(warnings, { length: 1, 0: /pin\.lrp/ });
});

t.test('an open state follows a feed through an outage, and never rolls back', async (t) => {
  const { world, publish, state: stateFile } = await setUp(t);
  const state = await world.client('alpha');
  const warnings = [];
  const oldState = fs.readFileSync(stateFile);
  let updates = 0;
  state.on('update', () => updates++).on('warning', ({ message }) => warnings.push(message));
  const stop = state.follow({ feed: world.feed, interval: 20 });
  fs.renameSync(world.feed, world.path('away'));
  await until(() => warnings.some((message) => /has no alpha/.test(message)));
  fs.renameSync(world.path('away'), world.feed);
  await publish();
  await until(() => updates === 1);
  stop();
  await world.sync('alpha');
  fs.writeFileSync(stateFile, oldState);
  t.equal(state.epoch, 2, 'a folder that goes back does not take an open state with it');
});
