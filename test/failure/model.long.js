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

// The ideal verdict, written apart from the product: CAs are numbers, certificates are [subject, issuer, last
// day], and what a publisher knows is a few sets.

function lineagesFrom(key, links, facts, day, seen = [key]) {
  const here = facts.roots.has(key) ? [{ links: [], root: key }] : [];
  const usable = links.filter(
    ([subject, issuer, last]) => subject === key && day <= last && !seen.includes(issuer),
  );
  return here.concat(
    usable.flatMap((link) =>
      lineagesFrom(link[1], links, facts, day, [...seen, link[1]]).map((rest) => ({
        ...rest,
        links: [link, ...rest.links],
      })),
    ),
  );
}

function ideal(links, facts, day) {
  const good = ({ links: used, root }) =>
    !facts.distrusted.has(root) && used.every((link) => !facts.revoked.has(link) && !facts.hidden.has(link));
  return day >= facts.day && day <= facts.day + HORIZON && lineagesFrom(0, links, facts, day).some(good);
}

const index = fc.nat(20);
const link = fc
  .tuple(fc.nat(3), fc.integer({ min: 1, max: 4 }), fc.constantFrom(3, 50, 50, 50))
  .filter(([subject, issuer]) => subject !== issuer);
const event = fc.oneof(
  fc.tuple(fc.constantFrom('revoke', 'revoke', 'lift', 'hide', 'root', 'distrust'), index),
  fc.tuple(fc.constant('wait'), fc.constantFrom(1, 1, 4, 8)),
  fc.tuple(fc.constantFrom('sync', 'sync', 'lose', 'back'), fc.nat(1)),
);

const tally = { accepted: 0, refused: 0, routes: new Set() };

async function history(world, links, events) {
  const terms = (last) => ({ notBefore: NOW - 10 * DAY, notAfter: NOW + last * DAY });
  const certificates = new Map(links.map((each) => [each, ca(KEYS[each[0]], KEYS[each[1]], terms(each[2]))]));
  const roots = KEYS.map((key) => ca(key, key, terms(900)));
  const facts = {
    roots: new Set([3, 4]),
    distrusted: new Set(),
    revoked: new Set(),
    hidden: new Set(),
    day: 0,
  };
  const [published, clients] = [[], [{}, {}]];
  const toggle = (set, item) => set.delete(item) || set.add(item);
  let day = 0;

  async function publish(flags) {
    facts.day = day;
    const visible = links.filter((each) => !facts.hidden.has(each)).map((each) => certificates.get(each));
    const policy = { distrust: [...facts.distrusted].map((root) => ({ root: roots[root].fingerprint })) };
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
    published[views.v.epoch] = { ...copy, stateId: views.v.stateId };
  }

  await publish();
  const { origin, port } = await world.origin(ECHO, {
    key: SERVER.key,
    cert: pem(leaf(SERVER, KEYS[0], terms(900)), [...certificates.values()]),
  });
  for (const [action, n] of [['sync', 0], ...events, ['sync', 0], ['sync', 1]]) {
    const chosen = links[n % links.length];
    const file = () => [world.write('one.pem', pem(certificates.get(chosen)))];
    if (action === 'revoke') await publish((facts.revoked.add(chosen), { revoked: file() }));
    if (action === 'lift') await publish((facts.revoked.delete(chosen), { lift: file() }));
    if (action === 'hide') await publish((toggle(facts.hidden, chosen), {}));
    if (action === 'root') await publish((toggle(facts.roots, n % 4), {}));
    if (action === 'distrust') await publish((toggle(facts.distrusted, n % 5), {}));
    if (action === 'wait') day += n;
    if (action === 'lose' && clients[n].state) fs.rmSync(`${world.stateFolder(`${n}`)}/state.lrp`);
    if (action === 'sync' || action === 'lose') {
      const client = clients[n];
      const { epoch, stateId, via } = await world.sync('v', `${n}`);
      if (stateId !== published.at(-1).stateId) throw new Error(`${via} reached another state`);
      tally.routes.add(via);
      client.facts = published[epoch];
      client.state ??= await openState(world.stateFolder(`${n}`), { now: () => NOW + client.day * DAY });
    }

    await origin.refresh();
    for (const client of clients.filter(({ state }) => state)) {
      client.day = action === 'back' ? day - 2 : day;
      const expected = ideal(links, client.facts, client.day);
      // The origin runs on the real clock, so its choice is sure to be right only for a current client on day 0.
      const informed = client.facts === published.at(-1) && client.day === 0;
      for (const mode of ['derived', 'hint', 'catalog']) {
        const result = await outcome(dial(port, client.state, { mode }));
        const accepted = result === 'accepted';
        if (accepted && !expected) throw new Error(`false accept in ${mode} mode after ${action}`);
        if (!accepted && expected && (mode === 'derived' || informed))
          throw new Error(`false ${result} in ${mode} mode after ${action}`);
        tally[accepted ? 'accepted' : 'refused']++;
      }
    }
  }
}

/** Every mix of the files that the feed holds, deltas in a chain too, must end at the head's state. */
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

t.test('random cross-signed PKIs and histories agree with the ideal verdict', async (t) => {
  const property = fc.asyncProperty(
    fc.array(link, { minLength: 4, maxLength: 9 }),
    fc.array(event, { minLength: 6, maxLength: 14 }),
    (links, events) =>
      World.run(async (world) => {
        await history(world, [[0, 2, 50], [2, 4, 50], ...links], events);
        checkEveryRoute(world);
      }),
  );
  await fc.assert(property, { seed: 2026, numRuns: Number(process.env.MODEL_RUNS ?? 20) });
  t.ok(
    tally.accepted > 200 && tally.refused > 200,
    `${tally.accepted} accepted and ${tally.refused} refused`,
  );
  t.same([...tally.routes].sort(), ['checkpoint', 'delta', 'none', 'range']);
});
