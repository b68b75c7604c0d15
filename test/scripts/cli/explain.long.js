import t from 'tap';
import { leafWorld } from '../../helpers/leaves.js';
import { trustAnchor } from '../../helpers/programs.js';
import { lrplus, lrplusJson } from '../../helpers/run.js';
import { newWorld } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const explainer =
  (state) =>
  async (...words) =>
    (await lrplusJson(['explain', ...words, '--state', state])).json;
const brief = (lineages) => lineages.map(({ lineage, reason }) => `${lineage.join('>')} ${reason}`);

t.test("explain lists a CA's lineages", async (t) => {
  const world = await newWorld(t);
  const { crossA, crossB, rootX, issuing, leaf } = world.pki.certificates;
  const { views } = await world.publish({ revoked: [world.files.crossA] });
  await world.sync('both');
  const explain = explainer(world.stateFolder('both'));

  for (const query of ['Issuing', crossA.fingerprint])
    t.match(await explain(query), { reason: 'bad-input', message: /sync --intermediates/ });
  const unnamed = await explain(world.files.crossA);
  t.match(unnamed, {
    lineages: [
      {
        lineage: ['CA X', 'Root A'],
        reason: 'revoked',
        source: "the publisher's own list",
        dependents: 1,
        horizon: views.both.sources.roots.horizon,
      },
    ],
    sameKey: [{ lineage: [`cid ${crossB.id.slice(0, 16)}`, /^cid /, 'Root B'], reason: null }],
    notes: [/no name or fingerprint for 3 intermediates/],
  });
  t.same(
    (await explain(unnamed.sameKey[0].lineage[0])).lineages,
    unnamed.sameKey,
    'a printed cid works as a query',
  );
  t.has((await explain('root b')).lineages, [{ lineage: ['Root B'], dependents: 3, reason: null }]);
  const withCerts = await explain('issuing ca', '--certs', world.files.intermediates);

  await world.sync('both', 'both', world.feed, true);
  const expected = ['Issuing CA>CA X>Root A revoked', 'Issuing CA>CA X>Bridge CA>Root B null'].sort();
  for (const query of [
    'ssuing',
    issuing.fingerprint.toUpperCase().replace(/..(?!$)/g, '$&:'),
    world.write('ca.der', issuing.der),
  ]) {
    const { lineages, notes } = await explain(query);
    t.same([brief(lineages).sort(), lineages, notes], [expected, withCerts.lineages, []]);
  }
  const stranger = await explain(world.write('x.pem', rootX.toPem()));
  t.match(
    [stranger.lineages.length, stranger.sameKey.length, stranger.notes],
    [0, 2, [/is not on any lineage/]],
  );
  const later = await explain('Bridge', '--at', new Date(x.NOW + 8 * x.DAY).toISOString());
  t.has(later.lineages, [{ reason: 'horizon-expired' }]);

  const chain = world.write('chain.pem', x.pem(world.pki.intermediates, leaf));
  const { json: verdict } = await lrplusJson([
    'verify',
    chain,
    '--host',
    'localhost',
    '--state',
    world.stateFolder('both'),
  ]);
  t.has(
    withCerts.lineages.find(({ reason }) => !reason),
    { pid: verdict.pid, horizon: verdict.horizon.replace('.000', '') },
  );
  const { stdout } = await lrplus(['explain', 'Issuing', '--state', world.stateFolder('both')]);
  t.match(stdout, /^Issuing CA \(\w{16}\)\n├─ CA X .*\n│  └─ .*REFUSED \(revoked\).*0 lineages below/ms);
});

t.test("explain lists a chain's paths, and marks the selected one", async (t) => {
  const world = await newWorld(t);
  const { leaf, rootA, rootX } = world.pki.certificates;
  await world.publish({ revoked: [world.files.crossA] });
  const chain = world.write('chain.pem', x.pem(leaf, world.pki.intermediates, rootA, rootX));
  const explain = async (view, ...words) => {
    await world.sync(view);
    return explainer(world.stateFolder(view))(...words);
  };

  const both = await explain('both', chain, '--host', 'localhost');
  t.same(brief(both.lineages).slice(0, 2), [
    'Issuing CA>CA X>Root A revoked',
    'Issuing CA>CA X>Bridge CA>Root B null',
  ]);
  t.has(both, { accepted: true, lineages: [{ taken: false }, { taken: true }] });
  t.strictSame(both.notes, []);
  const state = world.stateFolder('both');
  const { json: verdict } = await lrplusJson(['verify', chain, '--host', 'localhost', '--state', state]);
  t.has(both.lineages[1], { pid: verdict.pid, horizon: verdict.horizon.replace('.000', '') });
  t.has(
    await explain('both', chain, '--at', new Date(Date.now() - 3_600_000).toISOString()),
    { reason: 'clock-behind', lineages: [{ reason: 'clock-behind' }, { pid: verdict.pid, taken: false }] },
    'the paths are listed even if the clock is behind',
  );
  const alpha = await explain('alpha', chain);
  t.match(alpha, { accepted: false, reason: 'revoked', notes: [/--host/] });
  t.match(
    alpha.lineages.find(({ lineage }) => lineage.at(-1) === 'Bridge CA'),
    { pid: null, message: /"Root B".* is neither a trusted root/ },
  );
  t.match(await explain('both', chain, '--host', 'other.test'), {
    reason: 'baseline-failed',
    lineages: { length: 0 },
  });
  t.match((await explain('both', world.files.leaf)).message, /sync --intermediates/);
  t.match(
    (await explain('both', 'Root', '--host', 'localhost')).message,
    /--host applies only to a file with a leaf/,
  );

  await world.publish({ lift: [world.files.crossA] });
  t.match((await explain('both', chain)).lineages, [
    { taken: true },
    { reason: null, taken: false, message: /an earlier path/ },
  ]);
  await world.publish({ leafStatus: [world.files.leaf] });
  t.has((await explain('both', chain)).lineages, [
    { reason: 'leaf-revoked', source: "the publisher's own list" },
  ]);
});

t.test('the selected path is listed when the installed intermediates exhaust a budget', async (t) => {
  const world = await newWorld(t);
  const parties = ['Sub', 'Level 1', 'Level 2', 'Level 3', 'Root'].map((name) => x.party(name));
  const [issuer] = parties;
  const root = parties.at(-1);
  const tangle = parties
    .slice(0, -1)
    .flatMap((child, i) => Array.from({ length: 5 }, () => x.ca(child, parties[i + 1])));
  const direct = x.ca(issuer, root);
  await world.publish({
    views: { v: world.write('root.pem', x.pem(x.ca(root))) },
    certs: [world.write('cas.pem', x.pem(direct, tangle))],
  });
  await world.sync('v', 'v', world.feed, true);
  const explain = explainer(world.stateFolder('v'));
  const leaf = x.leaf(x.party('Server'), issuer);

  t.match(await explain(world.write('leaf.pem', x.pem(leaf))), { accepted: false, message: /budget of/ });
  const { accepted, lineages } = await explain(world.write('chain.pem', x.pem(leaf, direct)));
  t.strictSame([accepted, brief(lineages), lineages[0].taken], [true, ['Sub>Root null'], true]);
});

t.test('a constraint on leaves is shown as a condition, and does not hide a revocation', async (t) => {
  const { world, root, owner, file, publish, update } = await leafWorld(t);
  const odd = x.ca(x.party('Odd \u001b[2J\nCA'), owner);
  const given = {
    views: { v: trustAnchor(root, 'constraints { sct_not_after_sec: 86400 }') },
    certs: [root, odd],
  };
  const explain = explainer(world.stateFolder('v'));
  await publish(given).then(() => update());
  t.match((await explain(file(odd))).lineages, [
    { reason: null, conditions: [/SCT no later than 1970-01-02/] },
  ]);
  await publish({ ...given, revoked: [x.crl(owner, [odd], { nextUpdate: x.NOW + x.DAY })] }).then(() =>
    update(),
  );
  t.has((await explain(file(odd))).lineages, [{ reason: 'revoked', source: 'CRL' }]);
  const { stdout } = await lrplus(['explain', file(odd), '--state', world.stateFolder('v')]);
  t.match(stdout, String.raw`Odd \u{1b}[2J\u{a}CA`);
});
