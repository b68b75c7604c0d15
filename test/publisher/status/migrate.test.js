import t from 'tap';
import { migrate } from '#publisher/feed/migrate.js';
import { authorityOf } from '#publisher/sources/keys.js';
import { parsePolicy } from '#publisher/sources/policy.js';
import { NEW_FEED } from '#publisher/status/memory.js';
import { day, decider, LONG, warns } from '../../helpers/decisions.js';
import { ca, crl, party } from '../../helpers/x509.js';

const [R, A, B] = ['Root', 'CA A', 'CA B'].map((subject) => party(subject));
const root = ca(R, R, LONG);
const a = ca(A, R, LONG);
const b = ca(B, R, LONG);
const [minus, plus] = [[0xff], [0, 0xff]].map((serial) =>
  ca(party('Signed'), R, { ...LONG, serial: Buffer.from(serial) }),
);
const views = { v: [root], w: [root], added: [root] };
const continued = (t, { memory }) =>
  decider(t, { a, b, minus, plus }, { views, certs: [a, b, minus, plus] }, memory);

const source = (name, label, until, covers, ...keys) => ({
  name,
  label,
  contract: 'C',
  horizon: until === null ? 0 : day(until),
  evidence: '0'.repeat(96),
  watermark: 0,
  covers,
  revoked: keys.map((key) => [key, null]),
});
const operator = (...revoked) =>
  source('operator', 'own', 7, 'all', ...revoked.map(({ fingerprint }) => `cert:${fingerprint}`));
const ledger = (stateId, sources, policy = {}) => ({
  head: { stateId },
  sources,
  policy: parsePolicy(JSON.stringify(policy)),
});

t.test('each view keeps what it had, and a new one gets what any had', async (t) => {
  const migration = migrate(NEW_FEED, [
    [
      'v',
      ledger('1', [
        operator(a, b),
        source('ccadb', 'CCADB', 5, [a.fingerprint]),
        source('onecrl', 'OneCRL', 9, []),
      ]),
    ],
    [
      'w',
      ledger('2', [
        operator(b),
        source('ccadb', 'CCADB', 6, [b.fingerprint]),
        source('onecrl', 'OneCRL', 6.5, 'all'),
      ]),
    ],
  ]);
  warns(
    t,
    { warnings: migration.assumptions },
    /did not record which .* each view keeps its own/,
    new RegExp(`"w" is missing 1 revocation .* cert:${a.fingerprint}`),
  );
  const result = await continued(t, migration)(1);
  t.same(
    Object.keys(views).map((view) => result.revoked(view)),
    ['a,b', 'b', 'a,b'],
  );
  t.same(
    Object.keys(views).map((view) => [a, b, plus].map((each) => result.until(each, view))),
    [
      [5, 8, 8],
      [6.5, 6, 6.5],
      [6, 6, 6.5],
    ],
  );
  t.notMatch(result.warnings.join(), /withdrawn/);
  t.equal((await continued(t, migration)(1, { lift: [a] })).revoked(), 'b');
  t.same(
    migrate(NEW_FEED, [['v', ledger('1', [operator()])]]).assumptions,
    [],
    'with nothing revoked, nothing is assumed',
  );
});

t.test("format 1's two faults lose no revocation and make no client refuse a good CA", async (t) => {
  const sources = [
    operator(),
    source('crl-1', 'CRL', 5, [], `issued:${authorityOf(root)}:ff`),
    source('ocsp-1', 'OCSP', null, [a.fingerprint]),
  ];
  const migration = migrate(NEW_FEED, [
    ['v', ledger('1', sources)],
    ['w', ledger('2', [operator()])],
  ]);
  t.match(migration.assumptions[1], /is missing 1 revocation or/);
  const result = await continued(t, migration)(1);
  t.equal(result.revoked(), 'minus,plus', 'a serial that could have either sign has both');
  t.equal(result.until(a), 8, 'a responder that never answered limits no horizon');
});

t.test('a new view gets every restriction, and only the leases that all views had', async (t) => {
  const [first, second] = [a, b].map(({ fingerprint }) => fingerprint);
  const [everywhere, once] = [first, second].map((certificate) => ({
    certificate,
    until: '2099-01-01T00:00:00Z',
    revoked: false,
  }));
  const common = { distrust: [{ root: first }], compilerVersion: 2 };
  const { memory } = migrate(NEW_FEED, [
    ['u', ledger('0', [], { leases: [everywhere] })],
    [
      'v',
      ledger('1', [], {
        ...common,
        leases: [everywhere, once],
        rootPolicies: [{ root: first, maxLeafDays: 1 }],
      }),
    ],
    [
      'w',
      ledger('2', [], {
        ...common,
        leases: [everywhere],
        denyEdges: [{ child: first, parent: second }],
        rootPolicies: [{ root: first }, { root: second }],
      }),
    ],
    ['x', ledger('3', [], { leases: [everywhere] })],
  ]);
  t.same(memory.shared.policy, {
    ...common,
    denyEdges: [{ child: first, parent: second }],
    leases: [everywhere],
    rootPolicies: [{ root: first, maxLeafDays: 1 }, { root: second }],
  });
});

t.test('a ledger is migrated once, and a later one from the old release loses nothing', async (t) => {
  const old = ['v', ledger('1', [operator(a)])];
  const later = ['w', ledger('2', [operator(b)])];
  const { memory } = await continued(t, migrate(NEW_FEED, [old]))(1, { lift: [a], revoked: [plus] });
  t.same(migrate(memory, [old]), { memory, assumptions: [] });

  const again = migrate(memory, [old, later]);
  warns(t, { warnings: again.assumptions }, /"w" was last published by an earlier lrplus/);
  t.same(migrate(again.memory, [old, later]).assumptions, []);
  const result = await continued(t, again)(2);
  t.same(
    Object.keys(views).map((view) => result.revoked(view)),
    ['plus', 'b,plus', 'plus'],
  );
});

t.test("a CRL's next edition renews the CAs that depend on it", async (t) => {
  const edition = crl(R, [], { thisUpdate: day(2), nextUpdate: day(8) });
  const { memory } = await continued(t, { memory: NEW_FEED })(2, { revoked: [edition] });
  const { name } = memory.shared.sources.find(({ label }) => label === 'CRL');
  const migration = migrate(NEW_FEED, [['v', ledger('1', [source(name, 'CRL', 3, [a.fingerprint])])]]);
  const result = await continued(t, migration)(2, { revoked: [edition] });
  t.same([result.until(a), result.warnings], [8, []]);
});
