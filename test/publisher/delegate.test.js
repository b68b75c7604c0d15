import fs from 'node:fs';
import t from 'tap';
import { openState, sync } from 'lrplus/client';
import { delegate } from 'lrplus/publisher';
import { delegationsIn } from '#publisher/feed/delegations.js';
import { signWithCompromisedKey } from '#scripts/lab/compromised-key.js';
import { lrplusJson, needs, openssl } from '../helpers/run.js';
import { dial, ECHO, newWorld, outcome, verdictIn } from '../helpers/world.js';
import { DAY } from '../helpers/x509.js';

async function setUp(t) {
  const world = await newWorld(t);
  const key = (name) => world.key(name).privateKey;
  const publish = (name, options) =>
    world.publish({ key: key(name), views: { both: world.files.views.both }, ...options });
  const delegateTo = (name, options) =>
    delegate({ key: key('publisher'), to: world.key(name).publicKey, feed: world.feed, ...options });
  const first = await publish('publisher');
  return {
    world,
    key,
    publish,
    delegateTo,
    first,
    cli: (line, options) => lrplusJson(line.split(' '), { cwd: world.folder, ...options }),
  };
}

t.test('a feed adopts a signing key, and its clients download the delegation only once', async (t) => {
  const { world, publish, delegateTo, first } = await setUp(t);
  const state = await world.client('both');
  await publish('publisher', { revoked: [world.files.crossA] });
  const plain = await world.sync('both');
  const behind = await world.client('both', { name: 'behind' });
  const { number, warnings, file } = await delegateTo('one');
  t.match([number, warnings], [1, [/too old to support delegations/]]);
  await t.rejects(publish('publisher'), /no longer signs/);
  t.equal(await verdictIn(world, 'both'), 'accepted');
  t.has(await world.sync('both', 'new'), { epoch: 2 }, 'a new client need not wait for the new key');

  fs.rmSync(world.publisher.privateKey);
  const { views, warnings: said } = await publish('one');
  t.has(views.both, { epoch: 3, profileId: first.views.both.profileId, contextsRevoked: 2 });
  t.match(said, [/refuse its epochs/]);
  t.has(await state.sync({ feed: world.feed }), { via: 'delta', delegation: 1 });
  t.same((await publish('one')).warnings, []);
  t.ok((await state.sync({ feed: world.feed })).bytes < plain.bytes + 100);
  const { port } = await world.origin(ECHO, {
    onEvent: (event) => event.event === 'feed-error' && t.fail(event.message),
  });
  for (const each of [state, behind]) t.equal(await outcome(dial(port, each)), 'accepted');
  const caughtUp = await behind.sync({ feed: world.feed });
  t.same([caughtUp.via, caughtUp.bytes > fs.statSync(file).size], ['range', true]);
});

t.test("an origin drops an attacker's state, and still serves clients of a replaced key", async (t) => {
  const { world, key, publish, delegateTo } = await setUp(t);
  const oldProfile = await world.client('both');
  await delegateTo('one');
  await publish('one', { views: { both: world.files.views.alpha } });
  const honest = world.copyOfFeed('honest');
  const events = [];
  signWithCompromisedKey(world.feed, 'both', key('one'), { epoch: 2 ** 50 });
  const forged = world.copyOfFeed('forged');
  const running = await world.origin(ECHO, {
    onEvent: (event) => event.event.startsWith('feed-') && events.push(event.epoch ?? event.message),
  });
  const held = await world.client('both', { name: 'held' });

  world.restoreFeed(honest);
  await delegateTo('two');
  await publish('two', { views: { both: world.files.views.alpha } });
  await Promise.all([running.origin.refresh(), world.sync('both', 'held')]);
  t.equal(held.epoch, 3, 'a state that is already open also returns to the lower epoch');
  for (const { port } of [running, await world.origin(ECHO)])
    for (const state of [held, oldProfile]) t.equal(await outcome(dial(port, state)), 'accepted');
  world.restoreFeed(forged);
  await running.origin.refresh();
  t.match(events, { length: 3, 0: 2 ** 50, 1: 3, 2: /key of delegation 1, which delegation 2 has replaced/ });
});

t.test(
  'a client remembers a delegation from either file of its state folder, or from --publisher',
  async (t) => {
    const { world, key, publish, delegateTo } = await setUp(t);
    const forged = world.copyOfFeed('forged');
    signWithCompromisedKey(forged, 'both', key('publisher'), { epoch: 99 });
    const { file } = await delegateTo('one');
    await publish('one');
    for (const name of ['state.lrp', 'pin.lrp']) {
      await world.sync('both');
      fs.rmSync(`${world.stateFolder('both')}/${name}`);
      await t.rejects(world.sync('both', 'both', forged), { code: 'rollback' }, name);
    }
    const fresh = (feed) => sync({ feed, publisher: file, view: 'both', state: world.stateFolder('fresh') });
    await t.rejects(fresh(forged), { code: 'rollback' });
    t.has(await fresh(world.feed), { epoch: 2 });

    await delegateTo('two');
    const old = world.copyOfFeed('old');
    await publish('two');
    for (const name of fs.readdirSync(world.path('feed/both')))
      if (name !== 'head.json') fs.rmSync(world.path('feed/both', name));
    await t.rejects(world.sync('both'), { code: 'bad-input' });
    signWithCompromisedKey(old, 'both', key('one'), { delegation: delegationsIn(old)[1] });
    await t.rejects(
      world.sync('both', 'both', old),
      { code: 'rollback' },
      'a delegation takes effect even if its first epoch was withheld',
    );
    t.equal((await openState(world.stateFolder('both'))).epoch, 2);
  },
);

t.test('a delegation that is missing from a restored backup can be made again', async (t) => {
  const { world, publish, delegateTo } = await setUp(t);
  const backup = world.copyOfFeed('backup');
  for (const name of ['one', 'two']) await delegateTo(name).then(() => publish(name));
  await world.sync('both');
  world.restoreFeed(backup);
  await t.rejects(publish('two'), /have it delegate to this one/);
  t.has(await delegateTo('two'), { number: 1 });
  await publish('two');
  t.has(await world.sync('both'), { epoch: 2, via: 'checkpoint' });
});

t.test("a new delegation ignores an attacker's epoch numbers in the operator's own feed", async (t) => {
  const { world, publish, delegateTo } = await setUp(t);
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  Date.now = () => 1e13;
  await publish('publisher', { recover: true, at: new Date(), feed: world.feed }).finally(
    () => (Date.now = now),
  );
  await world.sync('both');
  await delegateTo('one');
  t.ok((await publish('one', { recover: true })).views.both.epoch < 1e13);
  await publish('one', { revoked: [world.files.crossA, world.files.crossB] });
  t.equal(await verdictIn(world, 'both'), 'revoked');
});

t.test('a key cannot change its role, or be used again once it is replaced', async (t) => {
  const { world, key, publish, delegateTo } = await setUp(t);
  await t.rejects(delegateTo('one', { key: key('stranger') }), /not the key that clients .* have pinned/);
  await t.rejects(delegateTo('publisher'), /is an offline key/);
  await delegateTo('one');
  await publish('one');
  const memory = fs.readdirSync(world.feed).find((name) => name.startsWith('_memory'));
  const planted = fs.readFileSync(world.path('feed', memory));
  await t.rejects(delegateTo('two', { key: key('one') }), /is a signing key/);
  await t.rejects(delegateTo('two', { successor: key('one') }), /has been used/);
  await delegateTo('two', { successor: key('heir') });
  await t.rejects(delegateTo('three'), /has handed over/);
  await t.rejects(delegateTo('one', { key: key('heir') }), /was replaced/);
  const { file } = await delegateTo('two', { key: key('heir') });
  await publish('two');
  for (const name of fs.readdirSync(world.feed))
    if (name.startsWith('_memory')) fs.rmSync(world.path('feed', name));
  world.write(`feed/${memory}`, planted);
  await t.rejects(publish('two'), /has lost the "_memory" file/);
  fs.truncateSync(file, 5000);
  await t.rejects(publish('two', { recover: true }), { code: 'state-damaged', message: /delegation-3/ });
});

t.test('a delegation expires, and status and publish warn beforehand', async (t) => {
  const { world, publish, cli } = await setUp(t);
  world.key('one');
  const { json } = await cli('delegate --key publisher.key --to one.pub --feed feed');
  const before = (days) => new Date(Date.parse(json.expires) - days * DAY);
  const status = async (days, more = '--feed feed --publisher publisher.pub') =>
    (await cli(`status ${more} --at ${before(days).toISOString()}`)).json;
  await publish('one', { at: before(31) });
  await world.sync('both');
  t.has(await status(31), {
    ok: true,
    views: { both: { sources: { delegation: { horizon: json.expires } } } },
  });
  for (const more of [undefined, '--state state/both'])
    t.match(await status(29, more), {
      reason: 'horizon-near',
      message: /"delegation" expires .*lrplus delegate/,
    });
  t.has(await status(29, '--feed feed --within 2d'), { ok: true });
  const { warnings, views } = await publish('one', { at: before(1) });
  t.match([warnings.join(), views.both.sources.roots.horizon], [/delegation 1 expires/, json.expires]);
  await t.rejects(publish('one', { at: before(0) }), /delegation 1 expired/);
  t.has((await cli('inspect feed --publisher publisher.pub')).json.views.both, {
    signature: 'valid',
    delegation: 1,
  });
  t.has((await cli(`inspect ${json.file}`)).json, { kind: 'delegation', number: 1 });
});

t.test('keygen writes an encrypted key', needs('openssl'), async (t) => {
  const { world, cli } = await setUp(t);
  world.write('secret', 'pass wörd\r\n');
  const env = { ...process.env, LRPLUS_PASSPHRASE: 'pass wörd' };
  await cli('keygen --out offline --passphrase-file secret');
  await cli('keygen --out heir --encrypt', { env });
  t.match((await cli('keygen --out plain', { env })).stderr, /not encrypted/);
  t.match((await cli('keygen --out none --encrypt')).json.message, /needs LRPLUS_PASSPHRASE/);
  t.match(
    String(openssl(world.folder, 'asn1parse -in heir.key')),
    /PBES2.*PBKDF2.*0927C0.*hmacWithSHA256.*aes-256-cbc/s,
  );
  const line = 'delegate --key offline.key --successor heir.key --to plain.pub --feed other';
  t.match((await cli(line)).json.message, /offline\.key: it is encrypted/);
  t.match((await cli(`${line} --passphrase-file secret`)).json, { number: 1, warnings: [/new feed/] });
});
