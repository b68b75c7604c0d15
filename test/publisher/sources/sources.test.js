import fs from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { toPem } from '#certs/certificate.js';
import { lrplus, lrplusJson } from '../../helpers/run.js';
import { certdata } from '../../helpers/sources.js';
import { listening, newWorld, outcome } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const { ca, crl, DAY, der, extension, leaf, NOW, party, pem, seq } = x;
const [rootKey, otherKey, subKey, siblingKey, server] = ['Root', 'Other', 'Sub', 'Sibling', 'Server'].map(
  (subject) => party(subject),
);
const point = der(0xa0, der(0xa0, x.uri('http://crl.example/1')));
const [root, other, sibling] = [ca(rootKey), ca(otherKey), ca(siblingKey, rootKey)];
const [sub, crossed] = [
  ca(subKey, rootKey, { extensions: [extension('2.5.29.31', false, seq(seq(point)))] }),
  ca(subKey, otherKey),
];
const chains = {
  sub: [leaf(server, subKey), sub],
  sibling: [leaf(server, siblingKey), sibling],
  crossed: [leaf(server, subKey), crossed],
};

async function setUp(t) {
  const world = await newWorld(t);
  const base = {
    views: { mozilla: world.write('roots.pem', pem(root, other)) },
    certs: [world.write('cas.pem', pem(root, other, sub, sibling, crossed))],
    at: new Date(NOW),
  };
  const verdicts = async (now = NOW) => {
    const state = await world.client('mozilla', { now: () => now });
    return (
      await Promise.all(
        Object.values(chains).map((chain) =>
          outcome(verifyChain({ chain: pem(chain), host: 'localhost', state })),
        ),
      )
    ).join();
  };
  return {
    world,
    verdicts,
    revoke: (content, more) =>
      world.publish({ ...base, revoked: content ? [world.write('status', content)] : [], ...more }),
    trust: (content, suffix = '') =>
      world.publish({ ...base, views: { mozilla: world.write('store', content) + suffix } }),
  };
}

const scope = (...fields) => ({ extensions: [extension('2.5.29.28', true, seq(fields))] });
const flag = (n) => der(0x80 + n, Buffer.of(0xff));

t.test("a CRL revokes, and bounds the horizon of its issuer's children alone", async (t) => {
  const { revoke, verdicts } = await setUp(t);
  await revoke(toPem('X509 CRL', crl(rootKey, [sub], { nextUpdate: NOW + DAY })) + root.toPem());
  t.equal(await verdicts(), 'revoked,accepted,accepted');
  t.equal(await verdicts(NOW + DAY + 1), 'horizon-expired,horizon-expired,accepted');

  const older = await revoke(crl(rootKey, [], { thisUpdate: NOW - DAY, nextUpdate: NOW + 5 * DAY }));
  t.match(older.warnings, [/older than/]);
  await revoke(crl(rootKey, [], { thisUpdate: NOW, extensions: [extension('2.5.29.27', true, x.int(1))] }));
  await revoke(crl(rootKey, [], { thisUpdate: NOW, ...scope(der(0x83, Buffer.of(6, 0x40))) }));
  t.equal(
    await verdicts(NOW + DAY + 1),
    'horizon-expired,horizon-expired,accepted',
    'an older, delta or some-reasons CRL extends nothing',
  );

  await revoke(crl(rootKey, [sibling], { thisUpdate: NOW, reason: 8 }));
  t.equal(
    await verdicts(NOW + 2 * DAY),
    'revoked,accepted,accepted',
    'a newer one does, and undoes no revocation',
  );
});

t.test(
  'a partitioned CRL vouches only for certificates that point to it; a stale one for none',
  async (t) => {
    const { revoke, verdicts } = await setUp(t);
    const { warnings } = await revoke(
      crl(rootKey, [], { thisUpdate: NOW - 2 * DAY, nextUpdate: NOW - DAY, ...scope(point, flag(2)) }),
    );
    t.match(warnings, [/is stale/]);
    t.equal(await verdicts(), 'horizon-expired,accepted,accepted');
  },
);

t.test('a CRL that cannot be trusted stops the run', async (t) => {
  const { world, revoke } = await setUp(t);
  const noCrls = party('No CRLs');
  for (const [content, cause, more] of [
    [crl(party('Root'), [sub]), /signature does not verify/],
    [crl(party('Stranger'), [sub]), /"Stranger" is in none/],
    [crl(rootKey, [sub], { scheme: 'ec-sha1' }), /weak hash/],
    [crl(rootKey, [sub], { thisUpdate: NOW + DAY }), /after the publishing time/],
    [crl(rootKey, [sub], scope(flag(1))), /leaves out CA certificates/],
    [crl(rootKey, [sub], scope(flag(4))), /indirect/],
    [crl(rootKey, [sub], { extensions: [extension('1.2.3', true, der(5))] }), /unknown critical/],
    [crl(rootKey, [sub]).subarray(0, -5), /cut off/],
    [
      crl(noCrls, []),
      /lacks cRLSign/,
      { certs: [world.write('no-crls.pem', pem(x.issue(noCrls, rootKey, [x.ext.ca(), x.ext.usage(4)])))] },
    ],
  ]) {
    await t.rejects(revoke(content, more), {
      code: 'bad-input',
      message: new RegExp(`status: .*${cause.source}`),
    });
  }
});

t.test('certdata.txt', async (t) => {
  const { trust, verdicts } = await setUp(t);
  await trust(certdata([root, 'TRUSTED_DELEGATOR'], [other, 'MUST_VERIFY_TRUST']).replaceAll('\n', '\r\n'));
  t.equal(await verdicts(), 'accepted,accepted,baseline-failed');
  const whole = certdata([root, 'TRUSTED_DELEGATOR', NOW - 2 * DAY], [other, 'TRUSTED_DELEGATOR', NOW - DAY]);
  await trust(whole);
  t.equal(
    await verdicts(),
    'distrusted,distrusted,accepted',
    "the date is compared with the leaf's notBefore",
  );
  await trust(whole.replace(/(CKA_NSS_SERVER_DISTRUST_AFTER .*?END\n)(.*?CKO_NSS_TRUST\n)/s, '$2$1'));
  t.equal(await verdicts(), 'distrusted,distrusted,accepted', 'it may stand on the trust object');
  for (const cut of [3, 40, 120, 200, 400])
    await t.rejects(trust(whole.slice(0, -cut)), { code: 'bad-input', message: /store: line \d+/ });
});

function records(...rows) {
  const head =
    'Certificate Name,Certificate Record Type,SHA-256 Fingerprint,Parent SHA-256 Fingerprint,Mozilla Status,Microsoft Status,Revocation Status,Trust Bits for Root Cert';
  const line = ([certificate, parent, mozilla, microsoft, status, bits]) =>
    `"A, ""B""\nC",${parent ? 'Intermediate' : 'Root'} Certificate,${certificate.fingerprint.toUpperCase()},${parent?.fingerprint ?? ''},${mozilla},${microsoft},${status},${bits}`;
  return `${[head, ...rows.map(line)].join('\r\n')}\r\n`;
}

const rootRow = (certificate, mozilla, microsoft, bits = 'Client Authentication;Server Authentication') => [
  certificate,
  null,
  mozilla,
  microsoft,
  '',
  bits,
];
const subRow = (certificate, parent, status) => [certificate, parent, 'Trusted', 'Trusted', status, ''];

t.test('the CCADB records report as a root store', async (t) => {
  const { trust, verdicts } = await setUp(t);
  await trust(
    records(
      rootRow(root, 'Included', 'NotBefore'),
      rootRow(other, 'Included', 'Included', 'Secure Email'),
      subRow(sibling, root, 'Revoked'),
    ),
  );
  t.equal(await verdicts(), 'accepted,revoked,baseline-failed');
  const { warnings } = await trust(
    records(rootRow(root, 'Included', 'NotBefore'), rootRow(other, 'Removed', 'Included')),
    '#microsoft',
  );
  t.equal(await verdicts(), 'baseline-failed,baseline-failed,accepted');
  t.match(warnings[0], /left out 1 root .*NotBefore/);
  await t.rejects(
    trust(records(rootRow(ca(party('Unknown')), 'Included', ''))),
    /row 2: the root .* is in none of the --certs/,
  );
});

t.test('the CCADB records report as status', async (t) => {
  const { revoke, verdicts } = await setUp(t);
  const rows = [subRow(sub, root, 'Parent Cert Revoked'), subRow(sibling, root, 'Not Revoked')];
  await revoke(records(...rows));
  t.equal(await verdicts(), 'revoked,accepted,accepted');
  const { warnings } = await revoke(records(rows[0]), { at: new Date(NOW + 5 * DAY) });
  t.match(warnings, [/lacks 1 certificate/]);
  t.equal(await verdicts(NOW + 8 * DAY), 'horizon-expired,horizon-expired,accepted');
});

t.test('fetch-sources, then publish and sync as the README says', async (t) => {
  const { world, verdicts } = await setUp(t);
  const report = (...certificates) =>
    `SHA-256 Fingerprint,X.509 Certificate (PEM)\n${certificates.map((c) => `${c.fingerprint},"${c.toPem()}"\n`).join('')}`;
  const served = new Map([
    [
      /onecrl\/records$/,
      JSON.stringify({
        data: [
          { issuerName: sub.issuer.der.toString('base64'), serialNumber: sub.serial.toString('base64') },
        ],
      }),
    ],
    [/certdata\.txt$/, certdata([root, 'TRUSTED_DELEGATOR'])],
    [/RecordsCSVFormatV5$/, records(rootRow(root, 'Included', ''), subRow(sibling, root, 'Not Revoked'))],
    [/Year=2020$/, report(root, sub, sibling)],
    [/Year=\d{4}$/, report()],
  ]);
  let spoil = (body) => body;
  const port = await listening(
    t,
    http.createServer((request, response) =>
      response.end(spoil([...served].find(([pattern]) => pattern.test(request.url))[1])),
    ),
  );
  const options = { cwd: world.folder };
  const fetchAll = () =>
    lrplusJson(['fetch-sources', '--out', 'sources', '--mirror', `http://127.0.0.1:${port}`], options);
  t.equal((await fetchAll()).json.files.length, 3 + new Date().getUTCFullYear() - 1993);

  const line =
    'publish --key publisher.key --feed feed --view mozilla=sources/certdata.txt --certs sources/ccadb --revoked sources/onecrl.json --revoked sources/ccadb-records.csv';
  t.equal((await lrplus(line.split(' '), options)).status, 0);
  t.equal(await verdicts(Date.now()), 'revoked,accepted,baseline-failed');

  const before = fs.readFileSync(world.path('sources/onecrl.json'), 'utf8');
  spoil = (body) => body.slice(0, -5);
  t.match(await fetchAll(), { status: 2, json: { message: /onecrl.*cut off/ } });
  t.equal(
    fs.readFileSync(world.path('sources/onecrl.json'), 'utf8'),
    before,
    'a bad download replaces nothing',
  );
});
