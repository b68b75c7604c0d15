import t from 'tap';
import { validateThreeLevels, checkCases, ROOT, SERVER, SUB, validate } from '../../helpers/paths.js';
import {
  ca,
  der,
  directory,
  dns,
  email,
  ext,
  extension,
  int,
  ip,
  leaf,
  otherName,
  party,
  seq,
  uri,
} from '../../helpers/x509.js';

const constrained = (permitted, excluded) => ({ extensions: [ext.constraints(permitted, excluded)] });
const under = (permitted, excluded, names, position = 'sub') =>
  validateThreeLevels({ [position]: constrained(permitted, excluded), server: { names }, host: null });

t.test('permitted and excluded subtrees match the same names, in each name form', async (t) => {
  const v6 = (first) => [first, ...Array(15).fill(0)];
  const rows = [
    [
      dns('example.org'),
      [dns('example.org'), dns('A.b.Example.org'), dns('*.example.org')],
      [dns('badexample.org'), dns('org'), dns('example.org.evil')],
    ],
    [dns('.example.org'), [dns('a.example.org')], [dns('example.org'), dns('badexample.org')]],
    [dns(''), [dns('any.example')], []],
    [email('example.org'), [email('a@Example.org')], [email('a@sub.example.org')]],
    [email('.Example.org'), [email('a@sub.example.org')], [email('a@example.org')]],
    [email('me@Example.org'), [email('me@example.ORG')], [email('Me@example.org'), email('me@example.net')]],
    [email(''), [email('a@example.org')], []],
    [
      uri('Example.org'),
      [uri('https://user@example.org:8443/x'), uri('spiffe://EXAMPLE.org/x')],
      [uri('https://a.example.org/'), uri('https://example.org@evil.example/')],
    ],
    [
      uri('.example.org'),
      [uri('https://a1.example.org/')],
      [uri('https://example.org/'), uri('https://1.x9/')],
    ],
    [
      ip(10, 0, 0, 0, 255, 128, 0, 0),
      [ip(10, 127, 3, 4)],
      [ip(10, 128, 0, 0), ip(11, 0, 0, 0), ip(...v6(10))],
    ],
    [ip(...v6(0xfd), ...v6(0xff)), [ip(...v6(0xfd))], [ip(...v6(0xfe)), ip(0xfd, 0, 0, 0)]],
    [ip(0, 0, 0, 0, 0, 0, 0, 0), [ip(1, 2, 3, 4)], [ip(...v6(0))]],
  ];
  for (const [base, inside, outside] of rows) {
    for (const name of inside) {
      t.equal(await under([base], null, [name]), 'accepted');
      t.match(await under(null, [base], [name]), /which is excluded by the name constraints of "Sub"/);
    }
    for (const name of outside) {
      t.match(await under([base], null, [name]), /which is outside the name constraints of "Sub"/);
      t.equal(await under(null, [base], [name]), 'accepted');
    }
  }
});

t.test('every name is checked, but only against constraints of its own form', async (t) => {
  const good = dns('a.example.org');
  const other = dns('example.net');
  t.match(await under([dns('example.org')], null, [good, other]), /"example.net", which is outside/);
  t.equal(
    await under([dns('example.org'), dns('example.net')], [dns('evil.example')], [good, other]),
    'accepted',
  );
  t.match(
    await under([dns('example.org')], [dns('x.example'), dns('a.example.org')], [good]),
    /excluded/,
    'exclusion wins',
  );
  t.equal(
    await under(
      [ip(10, 0, 0, 0, 255, 0, 0, 0), email('x.example'), otherName()],
      [uri('example.org'), email('')],
      [good],
    ),
    'accepted',
  );
  t.equal(await under([dns('example.org')], null, [good, otherName(), email('not a mailbox')]), 'accepted');
});

t.test('a wildcard is excluded if any name that it matches is excluded', async (t) => {
  t.match(await under(null, [dns('secret.example.org')], [dns('*.example.org')]), /excluded/);
  t.equal(
    await under(null, [dns('a.secret.example.org'), dns('secret.example.net')], [dns('*.example.org')]),
    'accepted',
  );
  t.equal(await under(null, [dns('secret.example.org')], [dns('a.example.org')]), 'accepted');
  t.match(await under([dns('secret.example.org')], null, [dns('*.example.org')]), /outside/);
});

t.test('a name that cannot be compared is refused', async (t) => {
  const rows = [
    [dns('x.example'), [dns('.example.org'), dns('a.*.example.org'), dns('example.org.')]],
    [
      email('x.example'),
      [
        email('nobody'),
        email('@example.org'),
        email('a@b@example.org'),
        email('a b@example.org'),
        email('a@'),
      ],
    ],
    [uri('x.example'), [uri('not a uri'), uri('urn:x:y'), uri('https://192.0.2.1/'), uri('https://[::1]/')]],
    [otherName(), [otherName()]],
    [der(0x88, Buffer.of(42)), [der(0x88, Buffer.of(43))]],
  ];
  for (const [base, names] of rows)
    for (const name of names) t.match(await under(null, [base], [name]), /cannot be checked/);
  t.match(await under([otherName()], null, [otherName()]), /cannot be checked/);
});

t.test('a CA with a malformed constraint is refused', async (t) => {
  const bases = [
    dns('*.example.org'),
    dns('..'),
    dns('a..b'),
    dns('example.org.'),
    email('a@b@c'),
    uri('https://example.org'),
    dns('a@b.example'),
    ip(1, 2, 3, 4),
    ip(0, 0),
    ip(10, 0, 0, 0, 255, 0, 255, 0),
    ip(10, 0, 0, 0, 127, 0, 0, 0),
  ];
  for (const base of bases) {
    t.match(await under([dns('localhost'), base], null, [dns('localhost')]), /malformed name constraint/);
    t.match(await under(null, [dns('x.example'), base], [dns('localhost')]), /malformed name constraint/);
  }
  const raw = (value) => ({ sub: { extensions: [extension('2.5.29.30', true, value)] } });
  await checkCases(t, [
    ['no subtrees', raw(seq()), /malformed/],
    ['empty subtrees', raw(seq(der(0xa0))), /malformed/],
    ['a minimum', raw(seq(der(0xa0, seq(dns('localhost'), int(1, 0x80))))), /malformed/],
    ['a maximum', raw(seq(der(0xa0, seq(dns('localhost'), int(1, 0x81))))), /malformed/],
  ]);
});

t.test('a leading dot is honoured on an intermediate, and on a root only to exclude', async (t) => {
  const names = [dns('a.example.org')];
  t.match(
    await under([dns('.example.org'), dns('x.example')], null, names, 'root'),
    /leading dot permits nothing/,
  );
  t.equal(await under([dns('.example.org'), dns('example.org')], null, names, 'root'), 'accepted');
  t.equal(await under([email('.example.org')], null, [email('a@b.example.org')], 'root'), 'accepted');
  t.match(await under(null, [dns('.example.org')], names, 'root'), /excluded/);
  t.match(await under(null, [dns('.')], names), /excluded/);
});

t.test('directory and email constraints also apply to the subject', async (t) => {
  const named = (subject, permitted, excluded, names) =>
    validateThreeLevels({
      sub: constrained(permitted, excluded),
      server: leaf({ ...SERVER, subject }, SUB, { names }),
    });
  t.equal(await named('O=ACME  inc/CN=www', [directory('O=Acme Inc'), directory('O=Other')]), 'accepted');
  t.match(
    await named('O=Acme Inc 2/CN=www', [directory('O=Acme Inc')]),
    /directory name "www", which is outside/,
  );
  t.match(await named('CN=www/O=Acme', [directory('O=Acme')]), /outside/);
  t.match(await named('O=Acme/CN=www', null, [directory('O=Acme')]), /excluded/);
  t.match(
    await named('O=Acme/CN=www', [directory('O=Acme')], null, [dns('localhost'), directory('O=Other')]),
    /outside/,
  );
  t.match(await named('CN=www/E=a@example.net', [email('example.org')]), /"a@example.net", which is outside/);
  const nameless = leaf({ ...SERVER, subject: '' }, SUB, {
    names: null,
    extensions: [ext.names([dns('localhost')], true)],
  });
  t.equal(
    await validateThreeLevels({ sub: constrained([directory('O=Acme')]), server: nameless }),
    'accepted',
  );
});

t.test("a CA's constraints apply to every certificate below it", async (t) => {
  const only = (domain) => constrained([dns(domain)]);
  await checkCases(t, [
    ["a root's constraints apply to the leaf", { root: only('example.org') }, /leaf "Server" .* of "Root"/],
    ['a sub-CA cannot widen them', { root: only('example.org'), sub: only('localhost') }, /of "Root"/],
    [
      "an intermediate's own names",
      { root: only('localhost'), sub: { extensions: [ext.names([dns('example.org')])] } },
      /intermediate "Sub" .* of "Root"/,
    ],
    [
      'a CA is exempt from its own constraints',
      { sub: { extensions: [ext.constraints([dns('localhost')]), ext.names([dns('example.org')])] } },
    ],
    [
      'a self-issued leaf',
      { sub: only('example.org'), server: leaf({ ...SERVER, subject: 'Sub' }, SUB) },
      /outside/,
    ],
  ]);
  const newKey = party('Root');
  const rollover = ca(newKey, ROOT, { extensions: [ext.names([dns('example.org')])] });
  t.type(
    await validate([leaf(SERVER, newKey), rollover], [ca(ROOT, ROOT, only('localhost'))]),
    Array,
    'a self-issued CA is exempt',
  );
});

t.test('name comparisons count against the budget', async (t) => {
  const many = (count) => Array.from({ length: count }, (_, i) => dns(`n${i}.example`));
  t.match(await under(many(250), many(250), many(500)), /budget of 250,000 name/);
  t.equal(await under(many(500), null, many(499)), 'accepted');
});

t.test(
  'exclusion wins, email constraints apply on a root, and the message gives the name form',
  async (t) => {
    t.match(await under([dns('example.org')], [dns('a.example.org')], [dns('a.example.org')]), /excluded/);
    t.match(
      await under([email('.example.org')], null, [email('a@example.net')], 'root'),
      /outside the name constraints/,
    );
    t.match(
      await under([email('.')], null, [email('a@example.net')], 'root'),
      /outside the name constraints/,
    );
    t.match(await under(null, [ip(0, 0, 0, 0, 0, 0, 0, 0)], [ip(1, 2, 3, 4)]), /has an IP address,/);
    t.match(await under(null, [otherName()], [otherName()]), /has a name of form otherName,/);
  },
);
