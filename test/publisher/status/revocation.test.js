import fs from 'node:fs';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { recordFetch } from '#publisher/sources/fetch-record.js';
import { withoutTimeWarnings, newWorld, outcome, verdictIn } from '../../helpers/world.js';
import { DAY, NOW, pem, twinOf } from '../../helpers/x509.js';

const day = (n) => new Date(NOW + n * DAY);
const horizonOf = (result, source) => Date.parse(result.views.alpha.sources[source].horizon);
const base64 = (bytes) => Buffer.from(bytes).toString('base64');
const bySerial = ({ issuer, serial }, last_modified = 1000) => ({
  issuerName: base64(issuer.der),
  serialNumber: base64([0, ...serial]),
  enabled: false,
  last_modified,
});
const oneCrl = (world, ...data) => world.write('onecrl.json', JSON.stringify({ data }));
const verdicts = async (world, now) =>
  [
    await verdictIn(world, 'alpha', now),
    await verdictIn(world, 'beta', now),
    await verdictIn(world, 'direct', now),
  ].join();

t.test('each way of naming a certificate revokes it', async (t) => {
  const world = await newWorld(t);
  const { crossA } = world.pki.certificates;
  const hex = crossA.fingerprint;
  const colons = crossA.fingerprint.toUpperCase().replace(/..(?!$)/g, '$&:');
  const files = [
    crossA.toPem(),
    crossA.der,
    `# revoked CAs\r\n\r\n${hex}  CA X, see ticket 7\r\n`,
    `sha256 Fingerprint=${colons}`,
    Buffer.from(`\ufeffSHA-256 Fingerprint\r\n"${hex}"\r\n`, 'utf16le'),
    `Revoked so far\nName;SHA-256 fingerprint\n"CA; X";${colons}\n;\n`,
    JSON.stringify([bySerial(crossA)]),
    `SHA-256 Fingerprint,Revocation Status\n${hex},Revoked\n`,
  ];
  for (const content of files) {
    await world.publish({ revoked: [world.write('revoked', content)] });
    t.equal(await verdicts(world), 'revoked,accepted,accepted');
    await world.publish({ lift: [world.files.crossA] });
    t.equal(await verdictIn(world, 'alpha'), 'accepted', 'a lift ends the revocation');
  }
  await world.publish({
    revoked: [
      oneCrl(world, {
        subject: base64(crossA.subject.der),
        pubKeyHash: base64(Buffer.from(crossA.publicKey.fingerprint, 'hex')),
      }),
    ],
  });
  t.equal(
    await verdicts(world),
    'revoked,revoked,revoked',
    'a subject and key revokes every certificate of that key',
  );
});

t.test('a list that is only partly readable publishes nothing', async (t) => {
  const world = await newWorld(t);
  const { crossA } = world.pki.certificates;
  const hex = crossA.fingerprint;
  const files = [
    ['', /empty/],
    [`${hex}\n${hex.slice(0, 40)}`, /line 2/],
    [`${hex.slice(1)}\n${hex}`, /line 1/],
    [`${hex}\nab12`, /line 2/],
    [`${hex} ${hex.slice(9)}`, /line 1/],
    ['<html>Not found</html>', /not a SHA-256 fingerprint/],
    [JSON.stringify({ data: [bySerial(crossA)] }).slice(0, -3), /truncated/],
    [JSON.stringify({ data: [bySerial(crossA), { issuerName: 'AAAA' }] }), /entry 2/],
    [JSON.stringify({ data: [{ ...bySerial(crossA), serialNumber: '!!' }] }), /serialNumber is not base64/],
    ['{"error":"rate limit"}', /not OneCRL/],
    ['SHA-256 Fingerprint,Revocation Status\n', /no rows/],
    [`Title\nSHA-256 Fingerprint,Revocation Status\n\n,\n${hex}`, /row 5 has 1 of 2/],
    [`SHA-256 Fingerprint,Revocation Status,Country\n${hex},Rev`, /row 2/],
    [`SHA-256 Fingerprint,Revocation Status\n${hex},Suspended`, /"Suspended" is unknown/],
    [`SHA-256 Fingerprint,Revocation Status\n1.2E+63,Revoked`, /row 2: "1.2E\+63"/],
  ];
  for (const [content, cause] of files) {
    await t.rejects(world.publish({ revoked: [world.write('list', content)] }), {
      code: 'bad-input',
      message: new RegExp(`list: .*${cause.source}`),
    });
  }
  t.notOk(fs.existsSync(world.path('feed', 'alpha')));
});

t.test('a revocation stays when its file, or the certificate itself, is left out of a run', async (t) => {
  const world = await newWorld(t);
  await world.publish({ revoked: [`alpha=${world.files.crossA}`], at: day(0) });
  await world.publish({ certs: [], at: day(1) });
  t.equal(await verdictIn(world, 'alpha', +day(1)), 'unknown-lineage');
  const { views } = await world.publish({ at: day(10) });
  t.equal(
    await verdicts(world, +day(10)),
    'revoked,accepted,accepted',
    "and the operator's own list is renewed without the file",
  );
  t.equal(views.both.contextsRevoked, 0, 'VIEW= confines it to that view');
  await t.rejects(world.publish({ revoked: [`gamma=${world.files.crossA}`] }), /view "gamma"/);
});

t.test('an absent, older or partial OneCRL extends no horizon', async (t) => {
  const world = await newWorld(t);
  const { crossA, crossB } = world.pki.certificates;
  const views = { alpha: world.files.views.both };
  const publish = (n, ...entries) =>
    world.publish({ views, at: day(n), revoked: entries.length > 0 ? [oneCrl(world, ...entries)] : [] });
  await publish(0, bySerial(crossA, 2000));
  for (const [result, warning] of [
    [await publish(1), /is not in this run/],
    [await publish(2, bySerial(crossA, 1000)), /older than/],
    [await publish(3, bySerial(world.pki.certificates.leaf, 3000)), /is missing 1 revocation/],
  ]) {
    t.same(
      [horizonOf(result, 'onecrl'), horizonOf(result, 'roots') > +day(7), result.views.alpha.contextsRevoked],
      [+day(7), true, 2],
    );
    t.match(result.warnings, [warning]);
  }
  t.equal(await verdictIn(world, 'alpha', +day(8)), 'horizon-expired');
  t.equal(horizonOf(await publish(4, bySerial(crossA, 2000), bySerial(crossB, 4000)), 'onecrl'), +day(11));

  const retired = await world.publish({ views, at: day(20), retire: ['onecrl'] });
  t.same(
    [withoutTimeWarnings(retired.warnings), await verdictIn(world, 'alpha', +day(20))],
    [[], 'revoked'],
    'a retired source limits no horizon, and its revocations stay',
  );
});

t.test('a download is as fresh as when it was fetched', async (t) => {
  const world = await newWorld(t);
  const file = oneCrl(world, bySerial(world.pki.certificates.crossB));
  const roots = world.files.views.alpha;
  for (const fetched of [file, roots]) recordFetch(fetched, fs.readFileSync(fetched), +day(0));
  const result = await world.publish({ revoked: [file], at: day(5) });
  t.same(
    ['onecrl', 'roots', 'policy'].map((source) => horizonOf(result, source)),
    [+day(7), +day(7), +day(12)],
  );
});

t.test('--lift does not override a source that still lists the certificate', async (t) => {
  const world = await newWorld(t);
  const revoked = [oneCrl(world, bySerial(world.pki.certificates.crossA))];
  await world.publish({ revoked });
  t.match((await world.publish({ revoked, lift: [world.files.crossA] })).warnings, [/stays revoked/]);
  t.equal(await verdictIn(world, 'alpha'), 'revoked');
});

t.test('a policy stays in force until another replaces it', async (t) => {
  const world = await newWorld(t);
  const { crossA, rootA } = world.pki.certificates;
  const policy = (value) => ({ policy: world.write('policy.json', JSON.stringify(value)) });
  await world.publish(
    policy({
      denyEdges: [
        { child: crossA.fingerprint, parent: rootA.fingerprint, views: ['alpha'], note: 'private remark' },
      ],
    }),
  );
  await world.publish();
  t.equal(await verdictIn(world, 'alpha'), 'edge-denied');
  t.notOk(
    fs
      .readdirSync(world.path('feed', 'alpha'))
      .some((file) => fs.readFileSync(world.path('feed', 'alpha', file)).includes('private remark')),
  );
  await world.publish(policy({}));
  t.equal(await verdictIn(world, 'alpha'), 'accepted');

  const root = rootA.fingerprint;
  for (const [value, cause] of [
    [{ denyEdge: [] }, /denyEdge: not a known field/],
    [{ distrust: [{ root: 'abc' }] }, /distrust.0.root: not a SHA-256/],
    [{ distrust: [{ root, after: '01/02/2026' }] }, /ISO 8601/],
    [{ distrust: [{ root, views: ['gamma'] }] }, /no view "gamma"/],
    [{ leases: [{ certificate: root }] }, /until: missing/],
    [{ rootPolicies: [{ root }] }, /compilerVersion/],
    [[], /not a list/],
  ]) {
    await t.rejects(world.publish(policy(value)), { code: 'bad-input', message: cause });
  }
  t.match(
    (await world.publish(policy({ distrust: [{ root: crossA.fingerprint }] }))).warnings[0],
    /matches nothing/,
  );
});

t.test("a policy's denials apply to copies with other signature bytes, and its leases do not", async (t) => {
  const world = await newWorld(t);
  const { leaf, issuing, crossA, rootA } = world.pki.certificates;
  const [crossCopy, rootCopy] = [crossA, rootA].map((each) => twinOf(each));
  const verdictUnder = async (policy, revoked = []) => {
    await world.publish({
      views: { alpha: world.write('roots.pem', pem(rootCopy)) },
      certs: [world.write('certs.pem', pem(issuing, crossA, crossCopy, rootA))],
      policy: world.write('policy.json', JSON.stringify(policy)),
      revoked,
    });
    return outcome(
      verifyChain({
        chain: pem(leaf, issuing, crossCopy),
        host: 'localhost',
        state: await world.client('alpha'),
      }),
    );
  };
  const child = crossA.fingerprint;
  const root = rootA.fingerprint;
  t.equal(await verdictUnder({ denyEdges: [{ child, parent: root }] }), 'edge-denied');
  t.equal(await verdictUnder({ distrust: [{ root }] }), 'distrusted');
  t.equal(
    await verdictUnder({ compilerVersion: 2, rootPolicies: [{ root, maxLeafDays: 1 }] }),
    'policy-denied',
  );
  t.equal(
    await verdictUnder({ leases: [{ certificate: child, until: '2099-01-01' }] }, [world.files.crossA]),
    'revoked',
  );
});
