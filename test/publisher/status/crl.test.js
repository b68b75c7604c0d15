import t from 'tap';
import { toPem } from '#certs/certificate.js';
import { day, decider, LONG, warns } from '../../helpers/decisions.js';
import { bySerial, changeset } from '../../helpers/sources.js';
import * as x from '../../helpers/x509.js';

const { der, ext, extension, party, seq } = x;
const ca = (subject, issuer, more) => x.ca(subject, issuer, { ...LONG, ...more });
const crl = (n, signer, revoked, more) =>
  x.crl(signer, revoked, { thisUpdate: day(n), nextUpdate: day(n + 5), ...more });
const [R, S, A, B] = ['Root', 'Second', 'CA A', 'CA B'].map((subject) => party(subject));
const root = ca(R, R);
const second = ca(S, S);
const a = ca(A, R);
const b = ca(B, R);
const feed = (t, more, named) =>
  decider(t, { root, a, b, ...named }, { views: { v: [root] }, certs: [a, b], ...more });
const HOLD = 6;
const REMOVE = 8;
const DELTA = { extensions: [extension('2.5.29.27', true, x.int(1))] };

t.test('a CRL revokes a CA that is also a root, with or without its issuer in the view', async (t) => {
  const run = feed(t, { views: { v: [root, a], alone: [a, b] } });
  const result = await run(0, { revoked: [crl(0, R, [a])] });
  t.same([result.revoked('v'), result.revoked('alone')], ['a', 'a']);
  t.same(
    [result.until(b, 'alone'), result.until(root, 'v')],
    [5, 7],
    "and limits that CA's horizon, but not the signing root's",
  );
  t.equal(
    (await run(1, { views: { later: [a, b] }, certs: [] })).revoked(),
    'a',
    'the revocation stays when a run leaves out the issuer',
  );
  const forged = ca(A, party('Root'), { serial: a.serial });
  t.equal(
    (
      await feed(t, { views: { v: [forged] }, certs: [root] }, { forged })(0, { revoked: [crl(0, R, [a])] })
    ).revoked(),
    '',
  );
  t.equal((await feed(t)(0, { revoked: [crl(0, R, [root])] })).revoked(), 'root', 'a root can revoke itself');
});

t.test('a CRL applies to every key of its issuer under the same root', async (t) => {
  const [OLD, NEW, ALIEN] = [1, 2, 3].map(() => party('Policy CA'));
  const old = ca(OLD, A);
  const renewed = ca(NEW, R);
  const alien = ca(ALIEN, S);
  const sub = ca(party('Sub'), OLD);
  const sibling = ca(party('Sibling'), OLD);
  const namesake = ca(party('Namesake'), ALIEN, { serial: sub.serial });
  const all = { views: { v: [root, second] }, certs: [a, old, renewed, alien, sub, sibling, namesake] };
  const start = () => feed(t, all, { sub, namesake });
  const revoked = [crl(0, NEW, [sub])];

  const result = await start()(0, { revoked });
  t.same([result.revoked(), result.until(sibling), result.until(namesake)], ['sub', 5, 7]);
  warns(t, result);

  const late = start();
  warns(t, await late(0, { revoked, certs: [renewed] }), /the CRL of "Policy CA" matches no CA of this run/);
  t.equal(
    (await late(1, { certs: [a, old, sub] })).revoked(),
    'sub',
    'the CRL applies to a key that is added later',
  );

  const anchored = start();
  await anchored(0, { revoked });
  await anchored(1, { revoked, certs: [renewed] });
  const below = await anchored(2, {
    views: { old: [old], sub: [sub], alien: [alien] },
    certs: [sub, namesake],
  });
  t.same(
    ['old', 'sub', 'alien'].map((view) => below.revoked(view)),
    ['sub', 'sub', ''],
    'the CRL applies in views that trust a CA below that root',
  );

  const crlOnly = x.issue(NEW, R, [ext.usage(0x02)], LONG);
  const apart = await start()(0, {
    revoked,
    certs: [a, old, sub, crlOnly, x.issue(NEW, party('Nobody'), [], LONG)],
  });
  t.equal(apart.revoked(), 'sub', 'a key that signs only CRLs may issue the CRL');
  const impostor = x.issue(NEW, party('Root'), [ext.usage(0x02)], LONG);
  t.equal(
    (await start()(0, { revoked, certs: [a, old, sub, impostor] })).revoked(),
    '',
    'a CRL key that the root did not certify revokes nothing',
  );
});

t.test('each CRL applies to the other keys of its own issuer, if they share any root', async (t) => {
  const [OLD, NEW, FIRST, NEXT] = ['Policy CA', 'Policy CA', 'Other CA', 'Other CA'].map((name) =>
    party(name),
  );
  const old = ca(OLD, R);
  const sub = ca(party('Sub'), OLD);
  const cousin = ca(party('Cousin'), FIRST);
  const issuers = [old, ca(OLD, S), ca(NEW, R), ca(FIRST, R), ca(NEXT, R)];
  const views = { v: [root, second] };
  const start = () => feed(t, { views, certs: [...issuers, sub, cousin] }, { sub, cousin });
  const revoked = [crl(0, NEW, [sub]), crl(0, NEXT, [cousin])];
  t.equal((await start()(0, { revoked })).revoked(), 'sub,cousin');

  const late = start();
  await late(0, { revoked, certs: [issuers[2], issuers[4]] });
  t.equal((await late(1)).revoked(), 'sub,cousin', 'the CRLs apply to keys that are added later');

  const farOld = party('Far CA');
  const farNew = party('Far CA');
  const below = ca(party('Below'), farOld);
  const linked = feed(t, { views, certs: [ca(S, R), ca(farOld, S), ca(farNew, R), below] }, { below });
  await linked(0, { revoked: [crl(0, farNew, [below])] });
  t.equal(
    (await linked(1, { views: { alone: [below] } })).revoked(),
    'below',
    'a CRL applies to a key under a cross-signed second root',
  );
});

t.test("a CRL from a root's new key applies to its old key only if a certificate links them", async (t) => {
  const NEW = party('Root');
  const link = ca(NEW, R);
  const unlinked = ca(NEW, NEW);
  const revoked = [crl(0, NEW, [a])];
  const linked = await feed(t)(0, { revoked, certs: [a, link] });
  t.same([linked.revoked(), linked.until(link)], ['a', 5]);
  const reverse = await feed(t)(0, { revoked, views: { v: [unlinked] }, certs: [a, ca(R, NEW)] });
  t.equal(reverse.revoked(), 'a');
  const apart = await feed(t)(0, { revoked, views: { v: [root, unlinked] } });
  t.equal(apart.revoked(), '');
  warns(t, apart, /matches no CA of this run/);
});

t.test('the CRL of an intermediate that serves as a root applies to its earlier key below it', async (t) => {
  const OLD = party('Policy CA');
  const NEW = party('Policy CA');
  const sub = ca(party('Sub'), OLD);
  const run = feed(t, { views: { v: [ca(NEW, R)] }, certs: [ca(OLD, NEW), sub] }, { sub });
  t.equal((await run(0, { revoked: [crl(0, NEW, [sub])] })).revoked(), 'sub');
});

t.test('serial numbers compare as integers', async (t) => {
  const [minus, plus] = [[0xff], [0, 0xff]].map((serial) =>
    ca(party(`CA ${serial}`), R, { serial: Buffer.from(serial) }),
  );
  const revokedBy = async (content, certs = [minus, plus]) =>
    (await feed(t, { certs }, { minus, plus })(0, { revoked: [content] })).revoked();
  const serial = (...bytes) => ({ issuer: root.subject, serial: Buffer.from(bytes) });
  for (const list of [(entry) => crl(0, R, [entry]), (entry) => changeset([bySerial(entry)])]) {
    t.equal(await revokedBy(list(serial(0xff))), 'minus');
    t.equal(await revokedBy(list(serial(0xff, 0xff))), 'minus');
    t.equal(await revokedBy(list(serial(0, 0xff))), 'plus');
    t.equal(await revokedBy(list(serial(0, 0, 0xff))), 'plus');
  }
  t.equal(await revokedBy(crl(0, R, [minus]), [plus]), '');
  const [least, mirror] = [[0x80], [0, 0x80]].map((bytes) =>
    ca(party(`CA ${bytes}`), R, { serial: Buffer.from(bytes) }),
  );
  const edge = feed(t, { certs: [least, mirror] }, { least, mirror });
  t.equal((await edge(0, { revoked: [changeset([bySerial(least)])] })).revoked(), 'least');
  const dropped = changeset([bySerial(minus, { last_modified: 86_400_000 })]);
  t.match(
    (await feed(t, { certs: [plus] })(0, { revoked: [dropped] })).value(plus, root),
    { since: 86_400_000 },
    'an unsigned list may have dropped the zero',
  );
});

t.test(
  "a CA's horizon depends on its CRL even if the CA was left out of a run, or added later",
  async (t) => {
    const run = feed(t);
    await run(0, { revoked: [crl(0, R, [])], certs: [a] });
    warns(t, await run(1, { certs: [] }));
    const back = await run(20);
    t.same([back.until(a), back.until(b)], [5, 5]);
    warns(
      t,
      back,
      /source "crl-\w+" \(the CRL of "Root"\) is not in this run.* --retire crl-\w+$/,
      /\) expired at .*, so clients refuse/,
    );
  },
);

t.test('a partitioned CRL covers only the certificates that name its distribution point', async (t) => {
  const point = (n) => der(0xa0, der(0xa0, x.uri(`http://crl.example/${n}`)));
  const pointing = (value) =>
    ca(party('Pointing'), R, { extensions: [extension('2.5.29.31', false, value)] });
  const certs = [pointing(seq(seq(point(1)))), pointing(seq(seq(point(2)))), pointing(x.int(1)), a];
  const result = await feed(t, { certs })(0, {
    revoked: [crl(0, R, [], { extensions: [extension('2.5.29.28', true, seq(point(1)))] })],
  });
  t.same(
    certs.map((each) => result.until(each)),
    [5, 7, 7, 7],
  );
});

t.test('every edition in a run revokes, and the newest sets the horizon', async (t) => {
  for (const order of [
    [0, 1],
    [1, 0],
  ]) {
    const editions = [crl(0, R, [a]), crl(1, R, [b])];
    const result = await feed(t)(1, { revoked: order.map((i) => editions[i]) });
    t.same([result.revoked(), result.until(a)], ['a,b', 6]);
  }
});

t.test('a CRL, or an entry, that matches nothing is reported', async (t) => {
  const run = feed(t);
  const server = x.leaf(party('Server'), A, LONG);
  for (const n of [0, 1])
    warns(
      t,
      await run(n, { revoked: [crl(n, A, [server])] }),
      /input-\d+: the CRL of "CA A" matches no CA of this run, and leaves are not checked/,
    );
  const revoked = [crl(2, R, [a, server])];
  warns(
    t,
    await run(2, { revoked }),
    /input-\d+: 1 new entry of the CRL of "Root" matched no CA of this run; each is saved/,
  );
  warns(t, await run(2, { revoked }));
  warns(t, await run(2, { revoked: [...revoked, crl(2, R, [], DELTA)] }));
  warns(t, await feed(t, { certs: [] })(0, { revoked: [crl(0, R, [root])] }));
});

t.test('a hold stays when its CRL releases it, with a warning until the operator decides', async (t) => {
  const released = /the CRL of "Root" has released or withdrawn its revocation of "CA A" .* --lift/;
  const held = crl(0, R, [a], { reason: HOLD });
  const run = feed(t);
  warns(t, await run(0, { revoked: [held] }));
  warns(t, await run(0, { revoked: [held, crl(0, R, [a], { reason: REMOVE, ...DELTA })] }), released);
  for (const n of [1, 2]) {
    const result = await run(n, { revoked: [crl(n, R, [])] });
    t.equal(result.revoked(), 'a');
    warns(t, result, released);
  }
  warns(t, await run(3, { revoked: [crl(3, R, []), a] }));
  const lifted = await run(4, { revoked: [crl(4, R, [])], lift: [a] });
  t.same([lifted.revoked(), lifted.warnings], ['', []]);

  const byDelta = feed(t);
  warns(t, await byDelta(0, { revoked: [crl(0, R, []), crl(0, R, [a], { reason: HOLD, ...DELTA })] }));
  warns(t, await byDelta(1, { revoked: [crl(1, R, [])] }), released);
});

t.test("certificates beside a CRL are revoked, except for the CRL signer's chain", async (t) => {
  const sub = ca(party('Sub'), A);
  const armored = (signer) => toPem('X509 CRL', crl(0, signer, []));
  const run = (content) => feed(t, { certs: [a, b, sub] })(0, { revoked: [content] });
  const beside = await run(armored(R) + a.toPem() + b.fingerprint);
  t.same([beside.revoked(), beside.warnings], ['a,b', []]);
  const bundle = await run(x.pem(root, b, a) + armored(A));
  t.equal(bundle.revoked(), 'b');
  warns(
    t,
    bundle,
    /line 1: "Root" is treated as the chain of a CRL in this file, and is not revoked/,
    /"CA A" is treated/,
  );
});
