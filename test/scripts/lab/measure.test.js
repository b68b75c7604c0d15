import fs from 'node:fs';
import t from 'tap';
import { bundle } from '#scripts/lab/measure/schemes/bundle.js';
import { SchemeRefusal } from '#scripts/lab/measure/schemes/dependency.js';
import { perDependency } from '#scripts/lab/measure/schemes/per-dependency.js';
import { profileS } from '#scripts/lab/measure/schemes/profile-s.js';
import { lrplusJson } from '../../helpers/run.js';
import { publishedWorld, thrown } from '../../helpers/world.js';
import { pem } from '../../helpers/x509.js';

t.test("measure reports the bytes of the demo, the user's site and the paper's schemes", async (t) => {
  const world = await publishedWorld(t);
  await world.publish({ revoked: [world.files.crossB] });
  const chain = world.write('<b>chain.pem', pem(world.pki.certificates.leaf, world.pki.intermediates));
  const feed = ['--feed', world.feed, '--publisher', world.publisher.publicKey];
  const site = ['--chain', chain, '--key', world.files.key];
  const html = ['--html', world.path('report.html')];
  const { json, stderr } = await lrplusJson(['measure', '--algorithm', 'p256', ...html, ...feed, ...site]);

  t.match(stderr, /skipping view "beta", which refuses your chain: revoked: .*CA X/);
  t.same(
    json.modes
      .filter(({ mode }) => mode === 'hint')
      .flatMap(({ subject }) => subject.split('your site, ').slice(1)),
    ['alpha', 'both', 'direct'],
  );
  const row = (mode) => json.modes.find((each) => each.subject === 'your site, alpha' && each.mode === mode);
  const { leaf, issuing, crossA } = world.pki.certificates;
  t.has(row('hint'), {
    up: { hint: 77 },
    down: { closure: 296, certificates: leaf.der.length + issuing.der.length + crossA.der.length },
  });
  t.has(row('hint, resumed').down, { closure: 296, certificates: 0 });
  t.same(
    ['plain TLS', 'derived', 'hint, early', 'hint', 'catalog'].map((mode) => row(mode).roundTrips),
    [2, 2, 2, 3, 3],
  );
  t.equal(row('derived').up.total, row('plain TLS').up.total);
  t.ok(json.modes.every(({ up, down }) => up.rest > 0 && down.rest > 0));
  t.has(json.chains[0], {
    view: 'alpha',
    hint: { m: 6, certificates: row('hint').down.certificates },
    catalog: { closure: row('catalog').down.closure },
  });

  t.same(
    json.depths.map(({ down }) => down.closure),
    [2, 4, 6, 8, 10, 12, 14, 16, 18].map((m) => 8 + 48 * m),
  );
  t.same(
    json.catalogs.map(({ down }) => down.closure),
    [1, 2, 3, 4, 5, 6, 7, 8].map((s) => 8 + s * 344),
  );
  for (const { scheme, m, bytes, paperBytes } of json.sizes)
    t.equal(bytes, scheme === 'Profile S' ? 3264 + 885 * m : paperBytes);
  t.match(
    json.verdicts,
    Array(3).fill({
      sound: 'accepted',
      revokedValue: 'value-refused',
      passedHorizon: 'horizon-expired',
      changedByte: 'not-authentic',
    }),
  );
  t.same(
    ['chrome', 'mozilla', 'apple'].map((view) => json.paperCrossovers[view].toFixed(2)),
    ['19.60', '37.98', '47.02'],
  );
  // The paper rounds Microsoft's checkpoint size to a kilobyte, which changes the last digit of its crossover.
  t.ok(Math.abs(json.paperCrossovers.microsoft - 50.41) < 0.01, String(json.paperCrossovers.microsoft));

  const page = fs.readFileSync(world.path('report.html'), 'utf8');
  t.ok(page.match(/<svg/g).length >= 5);
  t.notMatch(
    page,
    /<script|<link|<b>|src=/,
    'the page is self-contained, and HTML in a file name is escaped',
  );
});

t.test('each stateless scheme refuses an altered message, and a message for another lineage', async (t) => {
  const world = await publishedWorld(t);
  const state = (await world.client('both')).context.verifier.live.current();
  const key = world.signingKey();
  const { issuing, crossA, rootA, crossB, bridge, rootB } = world.pki.certificates;
  const clientWith = (...lineage) => ({
    profile: state,
    lineage: lineage.map(({ id }) => id),
    now: Date.now(),
  });
  for (const scheme of [bundle, profileS, perDependency]) {
    const viaA = clientWith(issuing, crossA, rootA);
    const message = scheme.issue(state, viaA.lineage, key);
    t.doesNotThrow(() => scheme.verify(message, viaA));
    const altered = [message.subarray(1), Buffer.concat([message, Buffer.of(0)])];
    for (let at = 0; at < message.length; at += 97) altered.push(message.with(at, message[at] ^ 1));
    t.ok(
      altered.every((bytes) => thrown(() => scheme.verify(bytes, viaA)) instanceof SchemeRefusal),
      scheme.name,
    );
    t.type(
      thrown(() => scheme.verify(message, clientWith(crossB, bridge, rootB))),
      SchemeRefusal,
    );
  }
});
