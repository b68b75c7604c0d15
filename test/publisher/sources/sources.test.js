import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { toPem } from '#certs/certificate.js';
import { certdata, octal } from '../../helpers/sources.js';
import { newWorld, outcome } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const { ca, crl, DAY, der, extension, leaf, NOW, party, pem, seq } = x;
const [rootKey, otherKey, subKey, siblingKey, server] = ['Root', 'Other', 'Sub', 'Sibling', 'Server'].map(
  (subject) => party(subject),
);
const point = der(0xa0, der(0xa0, x.uri('http://crl.example/1')));
const root = ca(rootKey);
const other = ca(otherKey);
const sibling = ca(siblingKey, rootKey);
const sub = ca(subKey, rootKey, { extensions: [extension('2.5.29.31', false, seq(seq(point)))] });
const crossed = ca(subKey, otherKey);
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

t.test("a CRL revokes, and limits the horizon of only its issuer's children", async (t) => {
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
    'a newer CRL extends the horizon, and undoes no revocation',
  );
});

t.test(
  'a partitioned CRL covers only certificates that point to it, and an expired one makes clients refuse them',
  async (t) => {
    const { revoke, verdicts } = await setUp(t);
    const { warnings } = await revoke(
      crl(rootKey, [], { thisUpdate: NOW - 2 * DAY, nextUpdate: NOW - DAY, ...scope(point, flag(2)) }),
    );
    t.match(warnings, [/expired at .*, so clients refuse/]);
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
    [crl(rootKey, [sub], scope(flag(1))), /does not cover CA certificates/],
    [crl(rootKey, [sub], scope(flag(4))), /indirect/],
    [crl(rootKey, [sub], { extensions: [extension('1.2.3', true, der(5))] }), /unknown critical/],
    [crl(rootKey, [sub]).subarray(0, -5), /truncated/],
    [
      crl(noCrls, []),
      /does not include cRLSign/,
      { certs: [world.write('no-crls.pem', pem(x.issue(noCrls, rootKey, [x.ext.ca(), x.ext.usage(4)])))] },
    ],
  ]) {
    await t.rejects(revoke(content, more), {
      code: 'bad-input',
      message: new RegExp(`status: .*${cause.source}`),
    });
  }
});

t.test("certdata.txt's trust levels and distrust dates are enforced", async (t) => {
  const { trust, verdicts } = await setUp(t);
  await trust(certdata([root, 'TRUSTED_DELEGATOR'], [other, 'MUST_VERIFY_TRUST']).replaceAll('\n', '\r\n'));
  t.equal(await verdicts(), 'accepted,accepted,baseline-failed');
  const complete = certdata(
    [root, 'TRUSTED_DELEGATOR', NOW - 2 * DAY],
    [other, 'TRUSTED_DELEGATOR', NOW - DAY],
  );
  await trust(complete);
  t.equal(
    await verdicts(),
    'distrusted,distrusted,accepted',
    "the date is compared with the leaf's notBefore",
  );
  await trust(complete.replace(/(CKA_NSS_SERVER_DISTRUST_AFTER .*?END\n)(.*?CKO_NSS_TRUST\n)/s, '$2$1'));
  t.equal(await verdicts(), 'distrusted,distrusted,accepted', 'the date may be on the trust object');
  const named = (name, bytes) => `${name} ${octal(bytes)}\n`;
  const bySerial = `CKA_CLASS CK_OBJECT_CLASS CKO_NSS_TRUST\n${named('CKA_ISSUER', sibling.issuer.der)}${named('CKA_SERIAL_NUMBER', der(2, sibling.serial))}CKA_TRUST_SERVER_AUTH CK_TRUST CKT_NSS_NOT_TRUSTED\n`;
  await trust(
    certdata([root, 'TRUSTED_DELEGATOR'], [other, 'TRUSTED_DELEGATOR'], [crossed, 'NOT_TRUSTED']) + bySerial,
  );
  t.equal(await verdicts(), 'accepted,revoked,revoked', 'an intermediate that it distrusts is revoked');
  for (const missingBytes of [3, 40, 120, 200, 400])
    await t.rejects(trust(complete.slice(0, -missingBytes)), {
      code: 'bad-input',
      message: /store: line \d+/,
    });
});

function records(...rows) {
  const head =
    'Certificate Name,Certificate Record Type,SHA-256 Fingerprint,Parent SHA-256 Fingerprint,Chrome Status,Mozilla Status,Revocation Status,Trust Bits for Root Cert';
  const line = ([certificate, parent, chrome, mozilla, status, bits]) =>
    `"A, ""B""\nC",${parent ? 'Intermediate' : 'Root'} Certificate,${certificate.fingerprint.toUpperCase()},${parent?.fingerprint ?? ''},${chrome},${mozilla},${status},${bits}`;
  return `${[head, ...rows.map(line)].join('\r\n')}\r\n`;
}

const rootRow = (certificate, chrome, mozilla, bits = 'Client Authentication;Server Authentication') => [
  certificate,
  null,
  chrome,
  mozilla,
  '',
  bits,
];
const subRow = (certificate, parent, status) => [certificate, parent, 'Trusted', 'Trusted', status, ''];

t.test('the CCADB records report can be a root store, but only for Chrome', async (t) => {
  const { trust, verdicts } = await setUp(t);
  const chrome = (...rows) => trust(records(...rows), '#chrome');
  const healthy = await chrome(
    rootRow(root, 'Included', 'Removed'),
    rootRow(other, 'Included', 'Included', 'Secure Email'),
    rootRow(ca(party('Applicant')), 'Not Yet Included', 'Included'),
    subRow(sibling, root, 'Revoked'),
  );
  t.same([await verdicts(), healthy.warnings], ['accepted,revoked,baseline-failed', []]);
  const { warnings } = await chrome(
    rootRow(root, 'NotBefore', 'Included'),
    rootRow(other, 'Included', 'Removed'),
  );
  t.equal(await verdicts(), 'baseline-failed,baseline-failed,accepted');
  t.match(warnings[0], /left out 1 root .*NotBefore/);
  await t.rejects(
    chrome(rootRow(ca(party('Unknown')), 'Included', '')),
    /row 2: the root .* is in none of the --certs/,
  );

  for (const [suffix, message] of [
    ['', /store: .*cannot tell which roots "mozilla" trusts for TLS; use certdata\.txt/],
    ['#Apple', /cannot tell .* a PEM file of Apple's/],
    ['#microsoft', /cannot tell .* a PEM file of Microsoft's/],
    ['#opera', /write FILE#chrome/],
  ]) {
    await t.rejects(trust(records(rootRow(root, 'Included', 'Included')), suffix), {
      code: 'bad-input',
      message,
    });
  }
});

t.test('the CCADB records report is a revocation source', async (t) => {
  const { revoke, verdicts } = await setUp(t);
  const rows = [subRow(sub, root, 'Parent Cert Revoked'), subRow(sibling, root, 'Not Revoked')];
  await revoke(records(...rows));
  t.equal(await verdicts(), 'revoked,accepted,accepted');
  const { warnings } = await revoke(records(rows[0]), { at: new Date(NOW + 5 * DAY) });
  t.match(warnings, [/is missing 1 certificate/]);
  t.equal(await verdicts(NOW + 8 * DAY), 'horizon-expired,horizon-expired,accepted');
});
