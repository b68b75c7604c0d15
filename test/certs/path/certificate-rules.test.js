import t from 'tap';
import { Element } from '#certs/der.js';
import { validateThreeLevels, checkCases, ROOT, SERVER, SUB } from '../../helpers/paths.js';
import * as x from '../../helpers/x509.js';

const { ca, DAY, der, dns, ext, extension, issue, leaf, NOW, party, seq } = x;
const withExtension = (...extensions) => ({ extensions });
const keyId = (id, critical, value) => ({ keyIds: false, extensions: [extension(id, critical, value)] });
const access = seq(seq(x.oid('1.3.6.1.5.5.7.48.2'), x.uri('http://ca.example/')));
const qualifier = (id) => seq(x.oid(id), der(0x16, 'text'));
const [CPS, NOTICE, UNKNOWN] = ['1.3.6.1.5.5.7.2.1', '1.3.6.1.5.5.7.2.2', '1.2.3.4'].map(qualifier);

/** Certificate policies with two entries: one without qualifiers, and one with `rest` after its OID. */
const policies = (critical, ...rest) =>
  withExtension(extension('2.5.29.32', critical, seq(seq(x.oid('1.2.3')), seq(x.oid('1.2.5'), ...rest))));

t.test('the common rules apply to the leaf, the intermediate and the root', async (t) => {
  const faults = [
    [{ notAfter: NOW - 1000 }, /expired at/],
    [{ notBefore: NOW + 1000 }, /is not valid before/],
    [{ version: 1 }, /version 1/],
    [withExtension(extension('1.2.3.4', true, der(5))), /unknown critical extension \(1\.2\.3\.4\)/],
    [
      withExtension(extension('1.2.3.4', false, der(5)), extension('1.2.3.4', false, der(5))),
      /extension 1\.2\.3\.4 twice/,
    ],
    [withExtension(ext.policies('1.2.3'), ext.policies('1.2.3')), /certificate policies twice/],
    [
      withExtension(extension('1.3.6.1.5.5.7.1.1', false, der(5))),
      /authority information access extension is malformed/,
    ],
    [withExtension(extension('1.3.6.1.5.5.7.1.1', true, access)), /authority information access as critical/],
    [keyId('2.5.29.14', true, der(4, 'id')), /subject key identifier as critical/],
    [keyId('2.5.29.35', true, seq(der(0x80, 'id'))), /authority key identifier as critical/],
    [
      policies(true, seq(CPS, UNKNOWN)),
      /unknown qualifier \(1\.2\.3\.4\) in its critical certificate policies/,
    ],
    ...[[seq()], [seq(der(5))], [der(5)], [seq(CPS), seq(UNKNOWN)]].map((rest) => [
      policies(true, ...rest),
      /certificate policies extension is malformed/,
    ]),
    [withExtension(ext.purposes()), /extended key usage extension is malformed/],
    [withExtension(ext.purposes(x.CLIENT_AUTH)), /does not include serverAuth/],
  ];
  for (const [position, label] of [
    ['server', 'leaf "Server"'],
    ['sub', 'intermediate "Sub"'],
    ['root', 'root "Root"'],
  ]) {
    for (const [terms, pattern] of faults)
      t.match(
        await validateThreeLevels({ [position]: terms }),
        new RegExp(`^the ${label} .*${pattern.source}`),
      );
    const fine = withExtension(
      extension('1.2.3.4', false, der(5)),
      ext.purposes(x.CLIENT_AUTH, x.SERVER_AUTH),
      extension('1.3.6.1.5.5.7.1.1', false, access),
    );
    for (const terms of [
      fine,
      policies(true, seq(CPS, NOTICE)),
      policies(false, seq(UNKNOWN)),
      policies(false, seq()),
    ])
      t.equal(await validateThreeLevels({ [position]: terms }), 'accepted');
  }
});

t.test('validity includes both of its ends, in whole seconds', (t) =>
  checkCases(t, [
    ['first instant', { server: { notBefore: NOW } }],
    ['before it', { server: { notBefore: NOW }, at: NOW - 1 }, /not valid before/],
    ['within the last second', { server: { notAfter: NOW }, at: NOW + 999 }],
    ['after it', { server: { notAfter: NOW }, at: NOW + 1000 }, /expired/],
    [
      'notAfter before notBefore',
      { server: { notBefore: NOW - DAY, notAfter: NOW - DAY - 1000 }, at: NOW - DAY },
      /expired/,
    ],
    ['after 2049', { root: { notAfter: Date.UTC(2060, 0) } }],
  ]),
);

t.test('the rules for CA certificates', (t) =>
  checkCases(t, [
    ['no basic constraints', { sub: issue(SUB, ROOT, []) }, /^the intermediate "Sub" is not a CA/],
    [
      'CA:FALSE',
      { root: issue(ROOT, ROOT, [extension('2.5.29.19', true, seq())]) },
      /^the root "Root" is not a CA/,
    ],
    [
      'no keyCertSign',
      { sub: issue(SUB, ROOT, [ext.ca(), ext.usage(0x82)]) },
      /does not include keyCertSign/,
    ],
    ['no key usage', { sub: issue(SUB, ROOT, [ext.ca()]) }],
    [
      'non-critical basic constraints',
      { root: issue(ROOT, ROOT, [extension('2.5.29.19', false, seq(x.TRUE))]) },
    ],
    ['any purpose', { sub: withExtension(ext.purposes('2.5.29.37.0')) }],
    [
      'negative pathLen',
      { sub: issue(SUB, ROOT, [extension('2.5.29.19', true, seq(x.TRUE, der(2, Buffer.of(255))))]) },
      /malformed/,
    ],
    [
      'an empty subject',
      { root: ca({ ...ROOT, subject: '' }, SUB), sub: ca(SUB, { ...ROOT, subject: '' }) },
      /"Sub" has an empty issuer/,
    ],
    ["a root's own weak signature", { root: { scheme: 'ec-sha1' } }],
    ["a root's two algorithms", { root: { innerScheme: 'ec-sha384' } }, /two different signature algorithms/],
  ]),
);

t.test('the rules for leaf certificates', (t) =>
  checkCases(t, [
    ['CA:TRUE', { server: withExtension(ext.ca()) }, /cannot serve as a leaf/],
    ['keyCertSign', { server: withExtension(ext.usage(0x84)) }, /keyCertSign, which only a CA/],
    [
      'name constraints',
      { server: withExtension(ext.constraints([dns('localhost')])) },
      /name constraints, which only a CA/,
    ],
    ['no digitalSignature', { server: withExtension(ext.usage(0x20)) }, /does not include digitalSignature/],
    ['no usage at all', { server: withExtension(ext.usage(0)) }, /key usage extension is malformed/],
    ['digitalSignature', { server: withExtension(ext.usage(0xa0)) }],
    [
      'only any purpose',
      { server: withExtension(ext.purposes('2.5.29.37.0')) },
      /does not include serverAuth/,
    ],
    [
      'a critical name beside a subject',
      { server: issue(SERVER, SUB, [ext.names([dns('localhost')], true)]) },
      /critical if, and only if/,
    ],
    [
      'no subject, name not critical',
      { server: leaf({ ...SERVER, subject: '' }, SUB) },
      /critical if, and only if/,
    ],
    [
      'no subject, name critical',
      { server: issue({ ...SERVER, subject: '' }, SUB, [ext.names([dns('localhost')], true)]) },
    ],
    ['a free-text common name', { server: leaf({ ...SERVER, subject: 'My test server (büro)' }, SUB) }],
    ['two algorithms', { server: { innerScheme: 'ec-sha384' } }, /two different signature algorithms/],
  ]),
);

t.test('a host is matched against the DNS names and IP addresses of the leaf', async (t) => {
  const v6 = x.ip(0x20, 1, 0x0d, 0xb8, ...Array(11).fill(0), 1);
  const rows = [
    [
      [dns('A.Example.org')],
      ['a.example.org', 'A.EXAMPLE.ORG.'],
      ['example.org', 'b.a.example.org', 'a.example.or'],
    ],
    [
      [dns('*.example.org')],
      ['a.example.org', 'a_b.example.org'],
      ['example.org', 'a.b.example.org', 'aexample.org'],
    ],
    [
      [dns('*.org'), dns('*'), dns('a*.example.org'), dns('a.*.example.org')],
      [],
      ['example.org', 'org', 'ab.example.org', 'a.b.example.org'],
    ],
    [
      [dns('xn--bcher-kva.example'), dns('other.example')],
      ['bücher.example', 'other.example'],
      ['bucher.example'],
    ],
    [
      [x.ip(192, 0, 2, 1), v6],
      ['192.0.2.1', '2001:DB8::1', '[2001:db8:0:0:0:0:0:1]', '2001:db8::0.0.0.1%eth0'],
      ['192.0.2.2', '::ffff:192.0.2.1', '2001:db8::', '::1'],
    ],
    [[dns('192.0.2.1'), x.email('localhost'), x.uri('localhost')], [], ['192.0.2.1', 'localhost']],
    [[dns('localhost\0.evil.example')], [], ['localhost']],
  ];
  for (const [names, good, bad] of rows) {
    for (const host of good)
      t.equal(await validateThreeLevels({ server: { names }, host }), 'accepted', host);
    for (const host of bad)
      t.match(await validateThreeLevels({ server: { names }, host }), /is not valid for/, host);
  }
  t.match(
    await validateThreeLevels({ server: leaf({ ...SERVER, subject: 'localhost' }, SUB, { names: null }) }),
    /common name does not count/,
  );
  for (const name of [dns('bücher.example'), x.ip(1, 2, 3), der(0x89, 'x')]) {
    t.match(
      await validateThreeLevels({ server: { names: [dns('localhost'), name] } }),
      /alternative name extension is malformed/,
    );
  }
  for (const host of [
    '*.example.org',
    'a b',
    'a..b',
    '.',
    '1.2.3',
    '192.0.2.01',
    'example.org:443',
    '[example.org]',
    `${'a'.repeat(64)}.org`,
    `${'a.'.repeat(126)}org`,
  ]) {
    await t.rejects(validateThreeLevels({ host }), { code: 'bad-input' }, host);
  }
  t.equal(await validateThreeLevels({ server: { names: [dns('3com.x9')] }, host: '3com.x9' }), 'accepted');
});

t.test('allowed signature schemes verify, and weak keys and hashes are refused', async (t) => {
  const under = (issuer, scheme) => ({ sub: ca(issuer, ROOT), server: leaf(SERVER, issuer, { scheme }) });
  const rsa = party('RSA', 'rsa');
  const curve = (namedCurve, more) => party('EC', 'ec', { namedCurve, ...more });
  const rsaKey = (modulus, ...exponent) => {
    const spki = seq(
      seq(x.oid('1.2.840.113549.1.1.1'), der(5)),
      x.bits(seq(der(2, Buffer.of(0), modulus), der(2, Buffer.of(...exponent)))),
    );
    return { server: leaf({ subject: 'Server', spki }, SUB) };
  };
  const modulus = (bytes, top = 0x80) => Buffer.alloc(bytes, 1).with(0, top);
  for (const [issuer, scheme] of [
    [rsa, 'rsa'],
    [rsa, 'pss'],
    [party('Ed', 'ed25519', {})],
    [party('ML', 'ml-dsa')],
    [curve('P-384'), 'ec-sha384'],
    [curve('P-521'), 'ec-sha512'],
  ]) {
    const valid = under(issuer, scheme);
    t.equal(await validateThreeLevels(valid), 'accepted', scheme ?? issuer.scheme);
    const { der: bytes } = valid.server;
    t.match(
      await validateThreeLevels({ ...valid, server: { der: bytes.with(-9, bytes.at(-9) ^ 1) } }),
      /does not verify/,
    );
  }
  await checkCases(t, [
    ['SHA-1 on a leaf', { server: { scheme: 'ec-sha1' } }, /weak hash SHA1/],
    ['SHA-224 on a CA', { sub: { scheme: 'ec-sha224' } }, /"Sub" is signed with the weak hash SHA224/],
    ['an RSA signature labelled ECDSA', under(rsa, 'ec'), /does not verify/],
    ['RSA-1024', under(party('RSA', 'rsa', { modulusLength: 1024 }), 'rsa'), /1024-bit RSA/],
    ['RSA-2040', rsaKey(modulus(255), 3), /2040-bit/],
    ['RSA-2052', rsaKey(modulus(257, 8), 3), /2052-bit/],
    ['RSA-16384', rsaKey(modulus(2048), 3)],
    ['RSA-16392', rsaKey(modulus(2049), 3), /16392-bit/],
    ['a zero modulus', rsaKey(Buffer.alloc(256), 3), /a 0-bit/],
    ['exponent 1', rsaKey(modulus(256), 1), /exponent/],
    ['an even exponent', rsaKey(modulus(256), 1, 0, 0), /exponent/],
    ['a huge exponent', rsaKey(modulus(256), ...Array(33).fill(1)), /exponent/],
    ['P-192', under(curve('prime192v1'), 'ec'), /curve other than/],
    [
      'explicit curve parameters',
      under(curve('P-256', { paramEncoding: 'explicit' }), 'ec'),
      /curve other than/,
    ],
    ['DSA', { server: leaf(party('Server', 'dsa', { modulusLength: 1024 }), SUB) }, /not allowed \(DSA\)/],
    [
      'a key that cannot sign',
      { server: leaf(party('Server', 'x25519', {}), SUB) },
      /not allowed \(1\.3\.101\.110\)/,
    ],
  ]);
});

t.test('a host in an unusual notation is refused, and a mismatch lists the DNS names', async (t) => {
  for (const host of ['1[::1]', '[::1]x', '[::]1', '2130706433', '%6cocalhost'])
    await t.rejects(validateThreeLevels({ host }), { code: 'bad-input' }, host);
  t.match(await validateThreeLevels({ host: 'example.org' }), /example.org \(its DNS names: localhost\)$/);
  t.match(
    await validateThreeLevels({ host: 'example.org', server: { names: [x.ip(192, 0, 2, 1)] } }),
    /example.org$/,
  );
});

t.test(
  'a signature that cannot be checked does not verify, synchronously or on the thread pool',
  async (t) => {
    const rsa = party('RSA', 'rsa');
    const mlDsa = party('ML', 'ml-dsa');
    t.equal(ca(rsa).publicKey.description, 'RSA-2048');
    t.match(
      await validateThreeLevels({ server: leaf(party('Server', 'rsa', { modulusLength: 2047 }), SUB) }),
      /2047-bit/,
    );
    for (const signer of [ROOT, rsa, mlDsa]) {
      const { publicKey, signed } = ca(signer);
      const cases = [
        signed,
        { ...signed, tbs: ca(signer).signed.tbs },
        { ...signed, algorithm: Element.parse(seq(x.oid('1.2.3'))) },
      ];
      t.same(
        cases.map((each) => publicKey.verifies(each)),
        [true, false, false],
      );
      t.same(await Promise.all(cases.map((each) => publicKey.verifiesInParallel(each))), [
        true,
        false,
        false,
      ]);
    }
  },
);
