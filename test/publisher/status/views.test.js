import t from 'tap';
import { day, decider, LONG, scoped, warns } from '../../helpers/decisions.js';
import { byKey, bySerial, changeset, recordsReport } from '../../helpers/sources.js';
import { ca, DAY, ext, issue, leaf, party, twinOf } from '../../helpers/x509.js';

const [R, S, A, B] = ['Root', 'Second', 'CA A', 'CA B'].map((subject) => party(subject));
const [root, second, a, b, crossed] = [
  [R, R],
  [S, S],
  [A, R],
  [B, R],
  [A, S],
].map((pair) => ca(...pair, LONG));
const twin = twinOf(a);
const both = [root, second];
const feed = (t, more) =>
  decider(t, { root, a, twin, crossed, b }, { views: { v: both }, certs: [a, b, crossed], ...more });
const iso = (n) => new Date(day(n)).toISOString();

t.test('an input for every view also applies to views that are skipped, added or renamed', async (t) => {
  const run = feed(t);
  await run(0, { views: { v: both, w: both } });
  const policy = { distrust: [{ root: second.fingerprint }] };
  const given = await run(1, { revoked: [a, changeset([bySerial(b)], 1)], policy });
  warns(
    t,
    given,
    /"w" is not in this run, so it is not renewed; its clients get this run's revocations only when it is next published$/,
  );

  const later = await run(3, { views: { w: both, added: both } });
  t.same([later.revoked('w'), later.revoked('added')], ['a,b', 'a,b']);
  t.same(
    [later.until(crossed, 'w'), later.until(crossed, 'added')],
    [8, 8],
    'those views also depend on OneCRL',
  );
  t.match(later.memory, { run: 3, own: { length: 0 }, shared: { policy } });
  warns(
    t,
    later,
    /"v" is not in this run, so it is not renewed$/,
    /"w": source "onecrl" is not in/,
    /"added": source "onecrl" is not in/,
  );

  await run(4, { views: { w: both }, lift: [a], policy: {}, retire: ['onecrl'] }).then((result) =>
    warns(
      t,
      result,
      /"v" .* renewed; the new policy drops rules that applied to it$/,
      /"added" .* drops rules/,
    ),
  );
  const back = await run(5);
  t.same([back.revoked(), back.until(a)], ['b', 12], 'a lift and --retire also apply to a skipped view');
});

t.test('an input for one view applies only there, together with the shared inputs', async (t) => {
  const run = feed(t, { views: { v: both, w: both } });
  const first = await run(0, { revoked: [scoped('v', a)] });
  t.same([first.revoked('v'), first.revoked('w')], ['a', '']);
  warns(t, first, /view "w": .* revoked only if you give it/);

  const renamed = await run(1, { views: { w: both, x: both }, revoked: [b] });
  t.same([renamed.revoked('w'), renamed.revoked('x')], ['b', 'b']);
  warns(t, renamed, /"v" is not in this run/, /view "x": it is new, and does not have .* given only for "v"/);
  warns(t, await run(2, { views: { w: both, x: both } }), /"v" is not in this run/);

  const lifted = await run(3, { views: { v: both, w: both, x: both, y: both }, lift: [scoped('w', b)] });
  t.same(
    ['v', 'w', 'y'].map((view) => lifted.revoked(view)),
    ['a,b', '', 'b'],
  );
  warns(t, lifted, /view "y": .* revoked only if you give it/);
  warns(
    t,
    await run(4, { views: { v: both, x: both, y: both, z: both }, revoked: [crossed] }),
    /"w" is not in this run/,
  );
});

t.test("a policy's rules go to the views that they name", async (t) => {
  const run = feed(t, { views: { v: both, w: [root] }, revoked: [b] });
  const rule = { root: second.fingerprint };
  const { memory } = await run(0, { policy: { distrust: [{ ...rule, views: ['v'] }] } });
  t.match(memory, {
    shared: { policy: { distrust: { length: 0 } } },
    own: { length: 1, 0: ['v', { policy: { distrust: [rule] } }] },
  });
  warns(
    t,
    await run(1, { views: { x: both, w: [root] } }),
    /"v" is not in/,
    /"x": it is new, and does not have/,
  );
  t.equal(
    (await run(2, { policy: { distrust: [rule] } })).memory.own.length,
    0,
    "a view's own memory is dropped once it equals the shared memory",
  );
});

t.test('a rule warns only if it matches nothing in any view that it is for', async (t) => {
  const run = feed(t, { views: { v: both, w: [root] }, revoked: [b] });
  const edge = (child, parent) => ({ denyEdges: [{ child: child.fingerprint, parent: parent.fingerprint }] });
  const lease = ({ fingerprint }) => ({ leases: [{ certificate: fingerprint, until: iso(50) }] });
  const idle = async (policy) =>
    (await run(0, { policy })).warnings.filter((each) => /matches nothing/.test(each)).length;
  for (const [policy, expected] of [
    [edge(crossed, second), 0],
    [edge(crossed, root), 1],
    [edge(root, root), 1],
    [lease(crossed), 0],
    [lease(root), 1],
    [{ distrust: [{ root: second.fingerprint }] }, 0],
    [{ distrust: [{ root: second.fingerprint, views: ['w'] }] }, 1],
    [{ distrust: [{ root: a.fingerprint, views: ['skipped'] }] }, 0],
    [{ compilerVersion: 2, rootPolicies: [{ root: a.fingerprint }] }, 1],
  ])
    t.equal(await idle(policy), expected, JSON.stringify(policy));
  await t.rejects(
    run(0, { policy: { distrust: [{ root: root.fingerprint, views: [] }] } }),
    /distrust.0.views: .* apply to no view/,
  );
  const renewed = ca(R, R, LONG);
  warns(t, await run(0, { views: { v: [root, renewed], w: [root] }, policy: edge(a, renewed) }));
});

t.test('--lift ends the revocation of that certificate, and of no other with its key', async (t) => {
  const run = feed(t);
  t.equal((await run(0, { revoked: [changeset([byKey(a)], 1)], retire: ['onecrl'] })).revoked(), 'a,crossed');
  const lifted = await run(1, { lift: [a.fingerprint], certs: [b] });
  warns(t, lifted, /input-\d+: 1 entry \(line 1\) matched no revoked CA or leaf of this run/);
  t.equal((await run(2)).revoked(), 'crossed', 'a lift applies even to a CA that was in no view at the time');
  warns(t, await run(3, { lift: [crossed] }));
  warns(
    t,
    await run(3, { lift: [`${b.fingerprint}\n${root.fingerprint}`] }),
    /2 entries \(first at line 1\) matched no revoked CA or leaf of this run, so --lift changes nothing/,
  );

  const again = await run(4, { revoked: [changeset([byKey(a)], 2)], lift: [a] });
  t.equal(again.revoked(), 'a,crossed', 'a source that lists it again wins');
  warns(t, again, /source "onecrl" still lists "CA A" .* stays revoked/);
});

t.test('a warning considers only the views that its input is for, and includes copies', async (t) => {
  const start = () => feed(t, { views: { v: [root], w: [second] }, certs: [a, b, crossed, twin] });
  warns(t, await start()(0, { revoked: [scoped('v', b), scoped('w', crossed)] }));
  const run = start();
  await run(0, { revoked: [changeset([bySerial(a)], 1), twin] });
  const listed = await run(1, { revoked: [changeset([bySerial(a)], 2)], lift: [a], views: { v: [root] } });
  t.equal(listed.warnings.filter((warning) => /still lists "CA A"/.test(warning)).length, 2);

  const everywhere = feed(t, { views: { v: both, w: both } });
  await everywhere(0, { revoked: [scoped('v', b), changeset([], 1)], retire: ['onecrl'] });
  warns(t, await everywhere(1, { lift: [b] }));
});

t.test("the operator's revocation keeps its date, until it is lifted and made again", async (t) => {
  const run = feed(t);
  const dated = (n) => ({ kind: 'revoked', since: day(n) - (day(n) % DAY), by: "the publisher's own list" });
  const first = await run(0, { revoked: [a], lift: [a] });
  t.same((await run(1, { revoked: [a] })).value(a, root), dated(0));
  const more = await run(2, { lift: [a], revoked: [b] });
  t.not(more.sources().get('revocation-lists').evidence, first.sources().get('revocation-lists').evidence);
  t.same((await run(3, { revoked: [a] })).value(a, root), dated(3));
});

t.test('a copy with other signature bytes is revoked and lifted with the original', async (t) => {
  for (const content of [
    a,
    a.fingerprint,
    recordsReport([[a, 'Revoked']]),
    recordsReport([[a, 'Parent Cert Revoked', root]]),
  ]) {
    const run = feed(t, { certs: [a, twin, b] });
    t.equal((await run(0, { revoked: [content] })).revoked(), 'a,twin');
    t.equal(
      (await run(1, { certs: [twin] })).revoked(),
      'twin',
      'the copy stays revoked when the original is gone',
    );
    t.equal((await run(2, { lift: [twin] })).revoked(), '');
  }
  const run = feed(t, { certs: [twin] });
  warns(t, await run(0, { revoked: [a] }));
  t.equal((await run(1)).revoked(), 'twin', 'the original need not be among --certs');
  await run(2, { certs: [a], revoked: [recordsReport([[a]])] });
  t.equal((await run(4)).until(twin), 9, 'the copy depends on the same sources');
});

t.test('"Parent Cert Revoked" applies only under that parent and its copies', async (t) => {
  const renewed = ca(R, R, LONG);
  const copy = twinOf(root);
  const run = feed(t, { views: { v: [root, renewed, copy] } });
  const result = await run(0, { revoked: [recordsReport([[a, 'Parent Cert Revoked', root]])] });
  const revoked = { kind: 'revoked', since: null, by: 'CCADB' };
  t.same(
    [root, copy, renewed].map((parent) => result.value(a, parent)),
    [revoked, revoked, undefined],
  );
});

t.test('a lease that overrides a revocation is reported', async (t) => {
  const run = feed(t);
  const lease = { certificate: a.fingerprint, until: iso(30) };
  await run(0, { policy: { leases: [lease] } });
  warns(t, await run(1, { revoked: [a, b] }), /"CA A" .* is revoked, but its lease keeps it accepted until/);
  warns(t, await run(2));
  warns(t, await run(3, { revoked: [changeset([bySerial(a)], 1)], retire: ['onecrl'] }), /its lease/);
  warns(t, await run(4, { revoked: [a], policy: { leases: [{ ...lease, revoked: true }] } }));
  warns(t, await run(31, { revoked: [a], policy: { leases: [lease] } }));
});

t.test('an entry that names no CA of the run is kept and reported, and a leaf is refused', async (t) => {
  const run = feed(t, { views: { v: [root], w: both } });
  const old = ca(party('Old'), R, { ...LONG, notAfter: day(1) });
  warns(
    t,
    await run(0, { revoked: [scoped('v', crossed), crossed] }),
    /input-\d+: 1 entry \(line 1\) matched no CA of this run; each is saved/,
  );
  warns(t, await run(1, { revoked: [old] }), /matched no CA of this run/);
  warns(t, await run(2, { revoked: [old] }));
  warns(t, await run(2, { revoked: ['f'.repeat(64)] }), /matched no CA of this run/);
  const unreadable = issue(A, S, [ext.ca().with(-3, 5)], LONG);
  for (const other of [issue(A, A, [], LONG), ca(B, party('Stranger'), LONG), unreadable])
    warns(t, await run(2, { revoked: [other] }), /matched no CA of this run/);

  const server = leaf(party('Server'), A, LONG);
  await t.rejects(
    run(3, { revoked: [a.toPem() + server.toPem()] }),
    /input-\d+: line \d\d: "Server" is not a CA/,
  );
  await t.rejects(
    run(3, { revoked: [server.fingerprint], certs: [a, server] }),
    /line 1: "Server" is not a CA/,
  );
});

t.test('a status that CCADB has not used before is never treated as good', async (t) => {
  const run = feed(t, { certs: [a] });
  await t.rejects(
    run(0, {
      revoked: [
        recordsReport([
          [b, 'On Hold'],
          [a, 'On Hold'],
        ]),
      ],
    }),
    /row 3: .*"On Hold" is unknown/,
  );
  warns(
    t,
    await run(0, { revoked: [recordsReport([[a], [b, 'On Hold']])] }),
    /row 3: .*1 such row for CAs in no view will count as revoked/,
  );
  t.equal((await run(1, { certs: [a, b] })).revoked(), 'b');
});

t.test('a view with no revocation source gets a warning at first, and then a note', async (t) => {
  const run = feed(t);
  const said = ({ notes }) => notes.some((note) => /revoked only if you give it/.test(note));
  warns(t, await run(0), /view "v": it has no revocation source/);
  const later = await run(1);
  t.same([later.warnings, said(later)], [[], true], 'later runs give a note instead');
  t.notOk(said(await run(2, { revoked: [changeset([bySerial(b)], 1)] })));
  t.ok(said(await run(3, { retire: ['onecrl'] })));
});
