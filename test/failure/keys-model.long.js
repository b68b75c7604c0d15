import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { openState, verifyChain } from 'lrplus/client';
import { delegate } from 'lrplus/publisher';
import { pemOf } from '#certs/certificate.js';
import { signWithStolenKey } from '#scripts/lab/compromised-key.js';
import { World } from '#scripts/lab/world.js';
import { dial, ECHO, outcome } from '../helpers/world.js';
import { DAY, NOW } from '../helpers/x509.js';

const HORIZON = 7;
const LIFETIME = 12;

// The ideal is written apart from the product. Delegations are ranked 1, 2, … as they are made, with 0 for the first
// key. An epoch is `{ rank, revoked, until, stolen }`, and a client has the last one that it took and the highest rank seen.

const client = fc.nat(1);
const event = fc.oneof(
  fc.tuple(
    fc.constantFrom('publish', 'revoke', 'lift', 'backup', 'restore', 'rotate', 'renew', 'handover', 'steal'),
  ),
  fc.tuple(fc.constantFrom('sync', 'sync', 'damage'), client),
  fc.tuple(fc.constant('thief'), client, fc.constantFrom('fork', 'huge', 'far', 'too far')),
  fc.tuple(fc.constant('wait'), fc.constantFrom(1, 3, 8)),
);

const tally = new Map();
const note = (what) => tally.set(what, (tally.get(what) ?? 0) + 1);

function expect(got, due, what) {
  if (![due].flat().includes(got)) throw new Error(`${what}: ${got}, where ${due} is due`);
}

async function history(world, events) {
  const key = (name) => world.key(name).privateKey;
  const chain = pemOf([world.pki.certificates.leaf, ...world.pki.intermediates]);
  const operator = {
    rank: 0,
    signer: 'publisher',
    offline: 'publisher',
    expires: Infinity,
    revoked: false,
    files: [],
  };
  const clients = [{ seen: 0 }, { seen: 0 }];
  let [day, ticks, latest, backup, loot] = [0, 0];
  const now = () => NOW + day * DAY;
  // Recoveries and delegations are ordered by the clock, which never reads the same twice.
  Date.now = () => now() + 50 * ticks++ - 240_000;

  async function rotate(action) {
    const rank = ++operator.rank;
    if (action !== 'renew' || rank === 1) operator.signer = `signer-${rank}`;
    const successor = action === 'handover' ? `offline-${rank}` : undefined;
    const { file } = await delegate({
      key: key(operator.offline),
      to: world.key(operator.signer).publicKey,
      successor: successor && key(successor),
      feed: world.feed,
      lifetime: LIFETIME * DAY,
      at: new Date(now()),
    });
    Object.assign(operator, { offline: successor ?? operator.offline, expires: day + LIFETIME });
    operator.files.push([file, fs.readFileSync(file)]);
  }

  async function publish(options) {
    if (operator.expires <= day) await rotate('renew');
    const { views } = await world.publish({
      key: key(operator.signer),
      views: { alpha: world.files.views.alpha },
      at: new Date(now()),
      ...options,
    });
    const { rank, revoked, expires } = operator;
    latest = { rank, revoked, until: Math.min(day + HORIZON, expires), stateId: views.alpha.stateId };
  }

  async function sync(n) {
    const { stateId } = await world.sync('alpha', `${n}`);
    expect(stateId, latest.stateId, 'an honest sync');
    if (clients[n].held?.stolen) note('freed');
    Object.assign(clients[n], { held: latest, seen: operator.rank });
    clients[n].state ??= await openState(world.stateFolder(`${n}`), { now });
  }

  async function attack(n, how) {
    const own = clients[n];
    const feed = world.path(`thief-${ticks++}`);
    fs.cpSync(loot.feed, feed, { recursive: true });
    const until = { far: Math.min(loot.expires, 900), 'too far': 999 }[how] ?? loot.until;
    signWithStolenKey(feed, 'alpha', key(loot.signer), {
      epoch: how === 'fork' ? undefined : 2 ** 52 + ticks,
      horizon: NOW + until * DAY,
    });
    const result = await outcome(world.sync('alpha', `${n}`, feed));
    if (loot.rank < own.seen) expect(result, ['rollback', 'fork'], 'an ended key');
    else if (until > loot.expires)
      expect(result, ['beyond-delegation', 'rollback', 'fork'], 'a horizon past the delegation');
    note(result === 'accepted' ? 'taken' : loot.rank < own.seen ? 'ended' : result);
    own.seen = Math.max(own.seen, loot.rank);
    if (result === 'accepted') own.held = { ...loot, until, stolen: true };
  }

  await publish();
  const { origin, port } = await world.origin(ECHO, {
    onEvent: ({ event: kind, message }) => kind === 'feed-error' && note(`origin: ${message}`),
  });
  for (const [action, n, how] of [
    ['sync', 0],
    ['sync', 1],
    ['backup'],
    ['steal'],
    ...events,
    ['rotate'],
    ['sync', 0],
    ['sync', 1],
  ]) {
    const crossA = [world.files.crossA];
    if (action === 'wait') day += n;
    if (action === 'publish') await publish();
    if (action === 'revoke') await publish(((operator.revoked = true), { revoked: crossA }));
    if (action === 'lift') await publish(((operator.revoked = false), { lift: crossA }));
    if (['rotate', 'renew', 'handover'].includes(action)) await rotate(action).then(() => publish());
    if (action === 'backup') backup = { feed: world.copyOfFeed('backup'), revoked: operator.revoked };
    if (action === 'steal') loot = { ...operator, ...latest, feed: world.copyOfFeed('loot') };
    if (action === 'thief') await attack(n, how);
    if (action === 'restore') {
      // As the runbook has it: the delegations that were kept with the offline key go back too.
      world.restoreFeed(backup.feed);
      for (const [file, content] of operator.files) fs.writeFileSync(file, content);
      operator.revoked = backup.revoked;
      await publish({ recover: true });
      note('recovered');
    }
    // A client that holds a thief's state is owed nothing until the key is replaced.
    const isCaptive = clients[n]?.held?.stolen && clients[n].held.rank === operator.rank;
    if (action === 'damage' && !isCaptive)
      fs.rmSync(`${world.stateFolder(`${n}`)}/${day % 2 ? 'pin' : 'state'}.lrp`);
    if (['sync', 'damage'].includes(action) && !isCaptive) await sync(n);

    await origin.refresh();
    for (const { held, state } of clients.filter((each) => each.state)) {
      const due = day > held.until ? 'horizon-expired' : held.revoked ? 'revoked' : 'accepted';
      expect(await outcome(verifyChain({ chain, host: 'localhost', state })), due, `after ${action}`);
      if (held === latest) expect(await outcome(dial(port, state)), due, `the origin, after ${action}`);
      note(due);
    }
  }
}

t.test('random histories of restores, rotations and thefts agree with the ideal', async (t) => {
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const property = fc.asyncProperty(fc.array(event, { minLength: 14, maxLength: 22 }), (events) =>
    World.run((world) => history(world, events)),
  );
  await fc.assert(property, {
    seed: 2026,
    numRuns: Number(process.env.MODEL_RUNS ?? 15),
    endOnFailure: true,
  });
  t.same(
    [...tally.keys()].filter((what) => what.startsWith('origin')),
    [],
  );
  for (const what of ['accepted', 'revoked', 'horizon-expired', 'recovered', 'taken', 'ended', 'freed'])
    t.ok(tally.get(what) >= 3, `${what}: ${tally.get(what)}`);
});
