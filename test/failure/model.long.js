import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { openState } from 'lrplus/client';
import { install } from 'lrplus/protocol';
import { readPublisherKey } from '#certs/files/publisher-key.js';
import { World } from '#scripts/lab/world.js';
import { dial, ECHO, outcome } from '../helpers/world.js';
import { ca, DAY, leaf, NOW, party, pem } from '../helpers/x509.js';

const KEYS = Array.from({ length: 5 }, (_, i) => party(`CA ${i}`));
const SERVER = party('Server');
const HORIZON = 7;

// Compares the product with an independent model of the verdict. In the model a CA is a number, a certificate is a link
// `{ subject, issuer, lastDay }`, and the publisher's state is a few sets (`facts`).

function lineagesFrom(key, links, facts, day, seen = [key]) {
  const here = facts.roots.has(key) ? [{ links: [], root: key }] : [];
  const usable = links.filter(
    ({ subject, issuer, lastDay }) => subject === key && day <= lastDay && !seen.includes(issuer),
  );
  return here.concat(
    usable.flatMap((link) =>
      lineagesFrom(link.issuer, links, facts, day, [...seen, link.issuer]).map((rest) => ({
        ...rest,
        links: [link, ...rest.links],
      })),
    ),
  );
}

/** Returns every lineage that the origin could present. A lineage's `leaf` is the CA that issued the leaf. */
function heldLineages(leaves, links, day) {
  const anyRoot = { roots: new Set(KEYS.keys()) };
  return leaves.flatMap((key) =>
    lineagesFrom(key, links, anyRoot, day).map((each) => ({ ...each, leaf: key })),
  );
}

function authorizes(facts, { links, root }, day) {
  const isGood = (link) => !facts.revoked.has(link) && !facts.hidden.has(link);
  const isLive = day >= facts.day && day <= facts.day + HORIZON;
  return isLive && facts.roots.has(root) && !facts.distrusted.has(root) && links.every(isGood);
}

/**
 * Whether the origin must present a lineage that a client with the state `facts` accepts. Both that state and the newest
 * must authorize the lineage. The origin cannot tell apart the clients of one profile, or clients that send no hint, so
 * one lineage or one leaf must also suit all the clients that look alike.
 */
function mustServe(facts, mode, published, lineages, day) {
  const good = lineages.filter((each) => authorizes(published.at(-1), each, day));
  const servable = published.filter((state) => good.some((each) => authorizes(state, each, day)));
  const oneServes = (states, among) =>
    among.some((each) => states.every((state) => authorizes(state, each, day)));
  const peersOf = ({ profile }) => servable.filter((state) => state.profile === profile);
  if (!servable.includes(facts)) return false;
  const leaves = [...new Set(good.map((each) => each.leaf))];
  if (mode === 'hint' || leaves.length === 1)
    return oneServes(
      peersOf(facts).filter(({ epoch }) => epoch >= facts.epoch),
      good,
    );
  return leaves.some((key) =>
    servable.every((state) =>
      oneServes(
        peersOf(state),
        good.filter((each) => each.leaf === key),
      ),
    ),
  );
}

const index = fc.nat(20);
const link = fc
  .tuple(fc.nat(3), fc.integer({ min: 1, max: 4 }), fc.constantFrom(3, 50, 50, 50))
  .filter(([subject, issuer]) => subject !== issuer);
const event = fc.oneof(
  fc.tuple(fc.constantFrom('revoke', 'revoke', 'lift', 'hide', 'hide', 'root', 'distrust', 'policy'), index),
  fc.tuple(fc.constantFrom('hide', 'hide', 'revoke', 'lift'), index, fc.constantFrom('unseen', 'restart')),
  fc.tuple(fc.constant('wait'), fc.constantFrom(1, 1, 4, 8)),
  fc.tuple(fc.constantFrom('sync', 'sync', 'lose', 'back'), fc.nat(1)),
);

const tally = { accepted: 0, refused: 0, behind: 0, routes: new Set() };

async function history(world, { links, leaves, late, events }) {
  const terms = (last) => ({ notBefore: NOW - 10 * DAY, notAfter: NOW + last * DAY });
  const certificates = new Map(
    links.map((each) => [each, ca(KEYS[each.subject], KEYS[each.issuer], terms(each.lastDay))]),
  );
  const roots = KEYS.map((key) => ca(key, key, terms(900)));
  const facts = {
    roots: new Set([3, 4]),
    distrusted: new Set(),
    revoked: new Set(),
    hidden: new Set(links.filter((_, i) => late.includes(i))),
    policies: new Set(),
    day: 0,
  };
  // The first two clients sync at random. Each epoch adds a client that never syncs again.
  const published = [];
  const clients = [{}, {}];
  const toggle = (set, item) => set.delete(item) || set.add(item);
  let day = 0;
  let clientDay = 0;
  const now = () => NOW + clientDay * DAY;
  Date.now = () => NOW + day * DAY - 60_000;

  async function publish(flags) {
    facts.day = day;
    const visible = links.filter((each) => !facts.hidden.has(each)).map((each) => certificates.get(each));
    const rules = (set, rest) => [...set].map((root) => ({ root: roots[root].fingerprint, ...rest }));
    const policy = {
      compilerVersion: 2,
      distrust: rules(facts.distrusted),
      rootPolicies: rules(facts.policies, { maxLeafDays: 2000 }),
    };
    const { views } = await world.publish({
      views: { v: world.write('roots.pem', pem([...facts.roots].map((root) => roots[root]))) },
      certs: [world.write('certs.pem', pem(visible, roots))],
      policy: world.write('policy.json', JSON.stringify(policy)),
      at: new Date(NOW + day * DAY),
      retain: 10 * DAY,
      force: true,
      ...flags,
    });
    const copy = Object.fromEntries(
      Object.entries(facts).map(([name, value]) => [name, value instanceof Set ? new Set(value) : value]),
    );
    const { epoch, stateId, profileId: profile } = views.v;
    published.push({ ...copy, epoch, stateId, profile });
    clients.push({ facts: published.at(-1), state: await world.client('v', { name: `at-${epoch}`, now }) });
  }

  await publish();
  const cert = pem(
    leaves.map((key) => leaf(SERVER, KEYS[key], terms(900))),
    [...certificates.values()],
  );
  const start = () => world.origin(ECHO, { key: SERVER.key, cert });
  let running = await start();
  for (const [action, n, then] of [['sync', 0], ...events, ['sync', 0], ['sync', 1]]) {
    const chosen = links[n % links.length];
    const file = () => [world.write('one.pem', pem(certificates.get(chosen)))];
    if (action === 'revoke') facts.revoked.add(chosen);
    if (action === 'lift') facts.revoked.delete(chosen);
    if (action === 'hide') toggle(facts.hidden, chosen);
    if (action === 'root') toggle(facts.roots, n % 4);
    if (action === 'distrust') toggle(facts.distrusted, n % 5);
    if (action === 'policy') toggle(facts.policies, 3 + (n % 2));
    if (action === 'revoke') await publish({ revoked: file() });
    if (action === 'lift') await publish({ lift: file() });
    if (['hide', 'root', 'distrust', 'policy'].includes(action)) await publish();
    if (action === 'wait') day += n;
    if (action === 'lose' && clients[n].state) fs.rmSync(`${world.stateFolder(`${n}`)}/state.lrp`);
    if (action === 'sync' || action === 'lose') {
      const client = clients[n];
      const { epoch, stateId, via } = await world.sync('v', `${n}`);
      if (stateId !== published.at(-1).stateId) throw new Error(`${via} reached another state`);
      tally.routes.add(via);
      client.facts = published[epoch - 1];
      client.state ??= await openState(world.stateFolder(`${n}`), { now });
    }

    if (then === 'unseen') continue;
    if (then === 'restart') running = await running.origin.close(0).then(start);
    await running.origin.refresh();
    clientDay = action === 'back' ? day - 2 : day;
    const lineages = heldLineages(leaves, links, day);
    for (const { state, facts: held } of clients.filter((client) => client.state)) {
      const allowed = heldLineages(leaves, links, clientDay).some((each) =>
        authorizes(held, each, clientDay),
      );
      for (const mode of ['derived', 'hint', 'catalog']) {
        const result = await outcome(dial(running.port, state, { mode }));
        const accepted = result === 'accepted';
        const where = `at epoch ${held.epoch} in ${mode} mode after ${action}`;
        const derives =
          mode === 'derived' &&
          leaves.length === 1 &&
          lineages.some((each) => authorizes(held, each, clientDay));
        const mustAccept = derives || (allowed && mustServe(held, mode, published, lineages, day));
        if (accepted && !allowed) throw new Error(`false accept ${where}`);
        if (!accepted && mustAccept) throw new Error(`false ${result} ${where}`);
        tally[accepted ? 'accepted' : 'refused']++;
        if (mustAccept && mode !== 'derived' && held !== published.at(-1)) tally.behind++;
      }
    }
  }
}

/** Checks that every checkpoint, delta and range for one epoch leads to the same state. */
function checkEveryRoute(world) {
  const pin = { publisher: readPublisherKey(world.publisher.publicKey), view: 'v' };
  const states = new Map();
  const files = fs.readdirSync(world.path('feed/v')).flatMap((name) => {
    const [, kind, from, to] = /^(checkpoint|delta|range)(?:-(\d+))?-(\d+)-\w{16}\.lrp$/.exec(name) ?? [];
    return kind ? { name, to: Number(to), from: kind === 'delta' ? to - 1 : Number(from ?? 0) } : [];
  });
  for (const { name, from, to } of files.sort((a, b) => a.to - b.to || a.from - b.from)) {
    if (from > 0 && !states.has(from)) continue;
    const state = install(fs.readFileSync(world.path('feed/v', name)), pin, states.get(from || to - 1));
    if (state.stateId !== (states.get(to) ?? state).stateId) throw new Error(`${name} reaches another state`);
    states.set(to, state);
  }
}

t.test('random cross-signed PKIs and histories get the verdicts of the model', async (t) => {
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  const property = fc.asyncProperty(
    fc.array(link, { minLength: 4, maxLength: 9 }),
    fc.array(event, { minLength: 6, maxLength: 14 }),
    fc.constantFrom([0], [0], [1, 0]),
    fc.array(fc.integer({ min: 2, max: 10 }), { maxLength: 6 }),
    (links, events, leaves, late) =>
      World.run(async (world) => {
        const all = [[0, 2, 50], [2, 4, 50], ...links].map(([subject, issuer, lastDay]) => ({
          subject,
          issuer,
          lastDay,
        }));
        await history(world, { links: all, leaves, late, events });
        checkEveryRoute(world);
      }),
  );
  await fc.assert(property, { seed: 2026, numRuns: Number(process.env.MODEL_RUNS ?? 20) });
  t.ok(
    tally.accepted > 200 && tally.refused > 200 && tally.behind > 200,
    `${tally.accepted} accepted, ${tally.behind} of them required with an older epoch, and ${tally.refused} refused`,
  );
  t.same([...tally.routes].sort(), ['checkpoint', 'delta', 'none', 'range']);
});
