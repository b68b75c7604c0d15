import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { openState, verifyChain } from 'lrplus/client';
import { delegate } from 'lrplus/publisher';
import { pemOf } from '#certs/certificate.js';
import { signWithCompromisedKey } from '#scripts/lab/compromised-key.js';
import { World } from '#scripts/lab/world.js';
import { dial, ECHO, outcome } from '../helpers/world.js';
import { DAY, NOW } from '../helpers/x509.js';

const HORIZON = 7;
const LIFETIME = 12;

// Compares the product with an independent model of keys and recovery. The model ranks delegations 1, 2, … in the order
// in which they are made, and the pinned key as 0. An epoch is `{ rank, revoked, until, forged }`. A client has the last
// epoch that it installed (`held`), and the highest rank that it has seen.

const client = fc.nat(1);
const event = fc.oneof(
  fc.tuple(
    fc.constantFrom(
      'publish',
      'revoke',
      'lift',
      'backup',
      'restore',
      'rotate',
      'renew',
      'handover',
      'compromise',
    ),
  ),
  fc.tuple(fc.constantFrom('sync', 'sync', 'damage'), client),
  fc.tuple(fc.constant('attack'), client, fc.constantFrom('fork', 'huge', 'far', 'too far')),
  fc.tuple(fc.constant('wait'), fc.constantFrom(1, 3, 8)),
);

const tally = new Map();
const note = (what) => tally.set(what, (tally.get(what) ?? 0) + 1);

function expect(got, expected, what) {
  if (![expected].flat().includes(got)) throw new Error(`${what}: got ${got}, expected ${expected}`);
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
  let day = 0;
  let ticks = 0;
  let latest;
  let backup;
  /** The attacker's copy of the feed and of the operator's keys, as they were at the last compromise. */
  let leaked;
  const now = () => NOW + day * DAY;
  // Recoveries and delegations are ordered by time, so each reading of the clock must be later than the last.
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
    if (clients[n].held?.forged) note('forged state replaced');
    Object.assign(clients[n], { held: latest, seen: operator.rank });
    clients[n].state ??= await openState(world.stateFolder(`${n}`), { now });
  }

  async function attack(n, how) {
    const own = clients[n];
    const feed = world.path(`attacker-${ticks++}`);
    fs.cpSync(leaked.feed, feed, { recursive: true });
    const until = { far: Math.min(leaked.expires, 900), 'too far': 999 }[how] ?? leaked.until;
    signWithCompromisedKey(feed, 'alpha', key(leaked.signer), {
      epoch: how === 'fork' ? undefined : 2 ** 52 + ticks,
      horizon: NOW + until * DAY,
    });
    const result = await outcome(world.sync('alpha', `${n}`, feed));
    if (leaked.rank < own.seen) expect(result, ['rollback', 'fork'], 'a replaced key');
    else if (until > leaked.expires)
      expect(result, ['beyond-delegation', 'rollback', 'fork'], 'a horizon past the delegation');
    note(
      result === 'accepted'
        ? 'forged state installed'
        : leaked.rank < own.seen
          ? 'replaced key refused'
          : result,
    );
    own.seen = Math.max(own.seen, leaked.rank);
    if (result === 'accepted') own.held = { ...leaked, until, forged: true };
  }

  await publish();
  const { origin, port } = await world.origin(ECHO, {
    onEvent: ({ event: kind, message }) => kind === 'feed-error' && note(`origin: ${message}`),
  });
  for (const [action, n, how] of [
    ['sync', 0],
    ['sync', 1],
    ['backup'],
    ['compromise'],
    ...events,
    ['rotate'],
    ['sync', 0],
    ['sync', 1],
  ]) {
    const crossA = [world.files.crossA];
    if (action === 'wait') day += n;
    if (action === 'publish') await publish();
    if (action === 'revoke' || action === 'lift') {
      operator.revoked = action === 'revoke';
      await publish(operator.revoked ? { revoked: crossA } : { lift: crossA });
    }
    if (['rotate', 'renew', 'handover'].includes(action)) await rotate(action).then(() => publish());
    if (action === 'backup') backup = { feed: world.copyOfFeed('backup'), revoked: operator.revoked };
    if (action === 'compromise') leaked = { ...operator, ...latest, feed: world.copyOfFeed('leaked') };
    if (action === 'attack') await attack(n, how);
    if (action === 'restore') {
      // As the docs instruct, the operator also puts back the delegations made since the backup.
      world.restoreFeed(backup.feed);
      for (const [file, content] of operator.files) fs.writeFileSync(file, content);
      operator.revoked = backup.revoked;
      await publish({ recover: true });
      note('recovered');
    }
    // A client that has installed forged state may refuse the real feed until the signing key is replaced.
    const holdsForgedState = clients[n]?.held?.forged && clients[n].held.rank === operator.rank;
    if (action === 'damage' && !holdsForgedState)
      fs.rmSync(`${world.stateFolder(`${n}`)}/${day % 2 ? 'pin' : 'state'}.lrp`);
    if (['sync', 'damage'].includes(action) && !holdsForgedState) await sync(n);

    await origin.refresh();
    for (const { held, state } of clients.filter((each) => each.state)) {
      const expected = day > held.until ? 'horizon-expired' : held.revoked ? 'revoked' : 'accepted';
      expect(await outcome(verifyChain({ chain, host: 'localhost', state })), expected, `after ${action}`);
      if (held === latest) expect(await outcome(dial(port, state)), expected, `the origin, after ${action}`);
      note(expected);
    }
  }
}

t.test('random histories of restores, rotations and key compromises agree with the model', async (t) => {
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
  for (const what of [
    'accepted',
    'revoked',
    'horizon-expired',
    'recovered',
    'forged state installed',
    'replaced key refused',
    'forged state replaced',
  ])
    t.ok(tally.get(what) >= 3, `${what}: ${tally.get(what)}`);
});
