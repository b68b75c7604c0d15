import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openState, verifyChain } from 'lrplus/client';
import { Writer } from '#shared/base/bytes.js';
import { withLock } from '#shared/io/lock.js';
import { seal } from '#shared/update/container.js';
import { feedServer } from '../../helpers/feed-server.js';
import { leafWorld } from '../../helpers/leaves.js';
import { outcome, until } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

async function setUp(t) {
  const setting = await leafWorld(t);
  const { world, ca, leaf, publish } = setting;
  const served = leaf();
  await publish({ day: -0.01, leafStatus: [leaf()] });
  const folder = world.stateFolder('v');
  const stop = new AbortController();
  t.teardown(() => stop.abort());
  const source = { feed: world.feed, publisher: world.publisher.publicKey, view: 'v', signal: stop.signal };
  const warnings = [];
  const open = async (options) =>
    (await openState({ ...source, interval: 10, ...options })).on('warning', ({ message }) =>
      warnings.push(message),
    );
  const verdict = (state) => outcome(verifyChain({ chain: x.pem(served, ca), host: 'localhost', state }));
  const becomes = (state, wanted) => until(async () => (await verdict(state)) === wanted, wanted);
  const at = (name) => path.join(folder, name);
  return { ...setting, served, folder, at, source, open, verdict, becomes, warnings };
}

t.test('a state with no folder follows the feed, and reports its health', async (t) => {
  const { world, served, publish, open, verdict, becomes } = await setUp(t);
  const started = Date.now();
  const state = await open({ publisher: fs.readFileSync(world.publisher.publicKey) });
  t.same([await verdict(state), state.epoch, state.view, state.lastError], ['accepted', 1, 'v', undefined]);
  const { issuedAt } = world.publishedState('v');
  t.same([state.issuedAt, state.horizon], [new Date(issuedAt), new Date(issuedAt + 7 * x.DAY)]);
  t.ok(state.lastSync >= started);

  const older = world.copyOfFeed('older');
  await publish({ leafStatus: [served] });
  await becomes(state, 'leaf-revoked');
  world.restoreFeed(older);
  await until(() => state.lastError?.code === 'rollback');
  const { lastSync } = state;
  await t.rejects(state.sync({ feed: older }), { code: 'rollback' });
  t.same([await verdict(state), state.lastSync], ['leaf-revoked', lastSync]);
});

t.test('the horizon is that of the source that expires first', async (t) => {
  const { issuer, publish, open } = await setUp(t);
  const nextUpdate = Math.floor((x.NOW + 2 * x.DAY) / 1000) * 1000;
  await publish({ leafStatus: [x.crl(issuer, [], { nextUpdate })] });
  t.same((await open()).horizon, new Date(nextUpdate));
});

t.test('a cache is filled, and is repaired whatever happens to it', async (t) => {
  const { folder, at, served, publish, open, verdict, becomes, warnings } = await setUp(t);
  const state = await open({ state: folder });
  const isRepaired = () =>
    openState(folder).then(
      ({ epoch }) => epoch === state.epoch,
      () => false,
    );
  t.ok(await isRepaired());
  const garble = (...names) => names.forEach((name) => fs.writeFileSync(at(name), 'garbled'));
  for (const damage of [
    () => fs.rmSync(folder, { recursive: true }),
    () => fs.rmSync(at('leaves'), { recursive: true }),
    () => garble('state.lrp'),
    () => garble('pin.lrp', 'state.lrp', 'leaf-setting.lrp', 'next-state.lrp'),
  ]) {
    damage();
    t.equal(await verdict(state), 'accepted');
    await until(isRepaired);
  }
  t.match(warnings.join(), /repaired the state folder: state.lrp is damaged/);
  await publish({ leafStatus: [served] });
  await becomes(state, 'leaf-revoked');
});

t.test('a folder that was deleted gets its settings back', async (t) => {
  const { folder, update, open, verdict, world } = await setUp(t);
  await update('v', { leafStatus: 'strict', intermediates: true });
  const state = await open({ state: folder, publisher: undefined, view: undefined, interval: 1e6 });
  fs.rmSync(folder, { recursive: true });
  await state.sync({ feed: world.feed });
  t.has(await update(), { via: 'none', intermediates: 1, leafStatus: { strict: true } });
  t.equal(await verdict(state), 'leaf-not-covered');
});

t.test('a rollback floor counts for as long as any file of the cache has it', async (t) => {
  const { world, folder, at, ca, publish, update, open, verdict } = await setUp(t);
  const older = world.copyOfFeed('older');
  await publish({ revoked: [ca] });
  const unreadable = (name) => (fs.rmSync(at(name)), fs.mkdirSync(at(name)));
  for (const damage of [
    () => fs.rmSync(at('state.lrp')),
    () => unreadable('state.lrp'),
    () => fs.rmSync(at('leaves'), { recursive: true }),
    () => (unreadable('pin.lrp'), fs.rmSync(at('leaves'), { recursive: true })),
  ]) {
    fs.rmSync(folder, { recursive: true, force: true });
    await update();
    damage();
    await t.rejects(open({ state: folder, feed: older }), { code: 'no-state', cause: { code: 'rollback' } });
    t.equal(await verdict(await open({ state: folder, interval: 1e6 })), 'revoked');
  }
});

t.test('a poll protects its program while another process holds the lock', async (t) => {
  const { world, folder, ca, publish, verdict, becomes } = await setUp(t);
  const state = await world.client('v');
  t.teardown(state.follow({ feed: world.feed, interval: 10 }));
  await withLock(folder, async () => {
    await publish({ revoked: [ca] });
    await becomes(state, 'revoked');
    const restarted = await openState(folder);
    t.same([restarted.epoch, await verdict(restarted)], [1, 'revoked']);
  });
  await until(async () => (await openState(folder)).epoch === 2, 'the folder');
});

t.test('a cache that belongs to another view or to a newer release is left as it is', async (t) => {
  const { world, folder, at, root, ca, publish, update, open, becomes, warnings } = await setUp(t);
  const views = { v: root, w: root };
  await publish({ views });
  await update('w');
  await t.rejects(open({ state: world.stateFolder('w') }), { code: 'bad-input', message: /holds view "w"/ });
  await t.rejects(
    open({ state: world.stateFolder('w'), view: 'w', publisher: world.key('other').publicKey }),
    /another publisher/,
  );

  const state = await open({ state: folder });
  fs.rmSync(folder, { recursive: true });
  fs.renameSync(world.stateFolder('w'), folder);
  await publish({ views, revoked: [ca] });
  await becomes(state, 'revoked');
  t.has(await openState(folder).then(({ view, epoch }) => ({ view, epoch })), { view: 'w', epoch: 1 });
  t.match(warnings, { length: 1, 0: /kept only in memory.*holds view "w"/ });

  const newer = seal(new Writer().bytes(Buffer.from('LRP+')).uint(9, 1));
  for (const name of ['pin.lrp', 'state.lrp']) fs.writeFileSync(at(name), newer);
  await until(() => warnings.some((message) => /format version 9 needs a newer lrplus/.test(message)));
  t.same(fs.readFileSync(at('pin.lrp')), newer);
});

t.test("a CA's revocation applies, also after a restart, before the leaf status has arrived", async (t) => {
  const { world, folder, at, ca, leaf, publish, update, open, verdict, becomes } = await setUp(t);
  const server = await feedServer(t, world.feed);
  const stop = new AbortController();
  const state = await open({ state: folder, feed: server.url, signal: stop.signal });
  server.interfere = (file) => file.includes('leaves-') && 404;
  await publish({ leafStatus: [leaf()] });
  await until(() => state.lastError);
  t.same([await verdict(state), state.epoch], ['accepted', 1], 'the installed state stays in use');
  await publish({ revoked: [ca] });
  await becomes(state, 'revoked');
  stop.abort();
  t.equal(await verdict(await openState(folder)), 'revoked');

  t.has(await update(), { epoch: 3, via: 'delta' });
  t.notOk(fs.existsSync(at('next-state.lrp')));
});

t.test('a state whose leaf status has not arrived authorizes nothing more', async (t) => {
  const { world, ca, served, publish, open, verdict, becomes } = await setUp(t);
  await publish({ day: -0.005, revoked: [ca] });
  const server = await feedServer(t, world.feed);
  const state = await open({ feed: server.url });
  server.interfere = (file) => file.includes('leaves-') && 404;
  await publish({ lift: [ca], leafStatus: [served] });
  await until(() => state.lastError);
  t.equal(await verdict(state), 'revoked');
  server.interfere = () => undefined;
  await becomes(state, 'leaf-revoked');
  t.same([state.epoch, state.lastError], [3, undefined]);
});

t.test('openState waits for a feed that comes up late, and names what is missing', async (t) => {
  const { world, folder, source, open } = await setUp(t);
  const server = await feedServer(t, world.feed);
  server.interfere = () => server.requests.length < 3 && 404;
  t.equal((await open({ feed: server.url })).epoch, 1);
  t.equal((await openState(folder, source)).epoch, 1);
  await t.rejects(open({ publisher: world.key('other').publicKey }), {
    code: 'no-state',
    cause: { code: 'wrong-publisher' },
  });
  await t.rejects(open({ view: undefined }), /following a feed needs the view;/);
  await t.rejects(
    open({ state: world.path('empty'), publisher: undefined }),
    /needs the publisher's key, which the state folder .*empty cannot supply/,
  );
  await t.rejects(open({ feed: undefined, interval: undefined, signal: undefined }), /set LRPLUS_STATE/);
  await t.rejects(open({ feed: 'ftp://127.0.0.1/' }), /is not a folder or an http/);
  await t.rejects(open({ signal: AbortSignal.abort() }), { name: 'AbortError' });
});

/** Makes the feed's server hold back the next request for a file. Resolves, once it comes, to a function that answers it. */
function holdBack(server, name) {
  return new Promise((resolve) => {
    server.interfere = (file) => {
      if (!file.includes(name)) return undefined;
      server.interfere = () => undefined;
      return new Promise((release) => resolve(release));
    };
  });
}

t.test('a poll does not undo a setting that is changed while it runs', async (t) => {
  const { world, folder, update, verdict } = await setUp(t);
  await update();
  const server = await feedServer(t, world.feed);
  const state = await openState(folder);
  const held = holdBack(server, 'head.json');
  t.teardown(state.follow({ feed: server.url, interval: 1e6 }));
  const release = await held;
  await update('v', { leafStatus: 'strict' });
  t.equal(await verdict(state), 'leaf-not-covered');
  release();
  await until(() => state.lastSync);
  t.equal(await verdict(state), 'leaf-not-covered');
});

t.test('a program says so if its cache is filled again without strict leaf status', async (t) => {
  const { folder, update, open, verdict, warnings } = await setUp(t);
  await update('v', { leafStatus: 'strict' });
  const state = await open({ state: folder, interval: 1e6 });
  fs.rmSync(folder, { recursive: true });
  await update();
  t.equal(await verdict(state), 'accepted');
  await until(() => warnings.some((message) => /turned off strict leaf status/.test(message)));
});

t.test('a slow sync does not replace a later state that waits for its leaf status', async (t) => {
  const { world, folder, ca, leaf, publish, update, verdict } = await setUp(t);
  await update();
  await publish({ leafStatus: [leaf()] });
  const slow = await feedServer(t, world.copyOfFeed('older'));
  const fast = await feedServer(t, world.feed);
  await publish({ revoked: [ca] });
  const held = holdBack(slow, 'delta');
  const first = (await openState(folder)).sync({ feed: slow.url });
  const release = await held;
  slow.interfere = fast.interfere = (file) => file.includes('leaves-') && 404;
  await t.rejects((await openState(folder)).sync({ feed: fast.url }));
  release();
  await t.rejects(first);
  t.equal(await verdict(await openState(folder)), 'revoked');
});

t.test('a program with no folder finishes a large sync over several failed polls', async (t) => {
  const { world, served, issuer, publish, open, becomes } = await setUp(t);
  const server = await feedServer(t, world.feed);
  const state = await open({ feed: server.url });
  let filesInPoll = 0;
  server.interfere = (file) => {
    if (file.endsWith('head.json')) filesInPoll = 0;
    return file.includes('leaves-') && ++filesInPoll > 1 && 404;
  };
  await publish({ leafStatus: [served, x.crl(issuer, [])] });
  await becomes(state, 'leaf-revoked');
});

t.test('a state needs its folder again once it follows no feed', async (t) => {
  const { world, folder, at, update } = await setUp(t);
  await update();
  const state = (await openState(folder)).on('warning', () => {});
  const stops = [1, 2].map(() => state.follow({ feed: world.feed, interval: 1e6 }));
  await until(() => state.lastSync);
  stops.pop()();
  fs.writeFileSync(at('state.lrp'), 'garbled');
  t.equal(state.lastError, undefined);
  stops.pop()();
  fs.writeFileSync(at('state.lrp'), 'garbled again');
  t.equal(state.lastError?.code, 'state-damaged');
});

t.test("a password in a feed's address is refused, and is not repeated", async (t) => {
  const { world, open } = await setUp(t);
  const feed = 'http://user:secret@127.0.0.1:1/';
  await t.rejects(open({ feed }), { code: 'bad-input', message: /^(?!.*secret).*user name or password/ });
  const state = await world.client('v');
  await t.rejects(state.sync({ feed }));
  t.match(state.lastError?.message, /user name or password/);
});

t.test("a poll that fails still applies the refusals of another process's next state", async (t) => {
  const { world, folder, ca, leaf, publish, open, becomes } = await setUp(t);
  const own = await feedServer(t, world.copyOfFeed('older'));
  const state = await open({ state: folder, feed: own.url });
  own.interfere = () => 403;
  await publish({ revoked: [ca], leafStatus: [leaf()] });
  const other = await feedServer(t, world.feed);
  other.interfere = (file) => file.includes('leaves-') && 404;
  await t.rejects((await openState(folder)).sync({ feed: other.url }));
  await becomes(state, 'revoked');
});

t.test('polls do not fetch again what a cache that cannot be repaired lacks', async (t) => {
  const { world, folder, at, update, open } = await setUp(t);
  await update('v', { intermediates: true });
  fs.writeFileSync(at('intermediates.lrp'), 'garbled');
  const server = await feedServer(t, world.feed);
  await withLock(folder, async () => {
    await open({ state: folder, feed: server.url });
    server.requests.length = 0;
    await until(() => server.requests.length > 3);
    t.same(new Set(server.requests), new Set(['/v/head.json']));
  });
});
