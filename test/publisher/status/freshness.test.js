import t from 'tap';
import { expiryWarnings } from '#publisher/advice/sources.js';
import { expiringBy } from '#shared/state/horizons.js';
import { serveLocally } from '#scripts/lab/servers.js';
import { day, decider, downloaded, LONG, scoped, START, warns } from '../../helpers/decisions.js';
import {
  bySerial,
  changeset,
  ocspResponder,
  recordsReport,
  unknownCertificates,
} from '../../helpers/sources.js';
import { ca, DAY, party } from '../../helpers/x509.js';

const [R, A, B] = ['Root', 'CA A', 'CA B'].map((subject) => party(subject));
const root = ca(R, R, LONG);
const a = ca(A, R, LONG);
const b = ca(B, R, LONG);
const feed = (t, more) => decider(t, { a, b }, { views: { v: [root] }, certs: [a, b], ...more });
const entries = (certificates, others = 10) =>
  [...certificates, ...unknownCertificates(others)].map((each, i) =>
    bySerial(each, { last_modified: 1000 - i }),
  );
const report = (certificates, others = 10) =>
  recordsReport([...certificates, ...unknownCertificates(others)].map((each) => [each]));

t.test('OneCRL may withdraw its newest entry', async (t) => {
  const ways = {
    'a dated file': (n, list) => changeset(list, day(Math.min(n, 1))),
    'a download': (n, list) => downloaded(n, changeset(list, day(Math.min(n, 1)))),
    'an undated download': (n, list) => downloaded(n, JSON.stringify({ data: list })),
  };
  for (const [way, edition] of Object.entries(ways)) {
    const run = feed(t);
    await run(0, { revoked: [edition(0, entries([a]))] });
    for (const n of [1, 8]) {
      const result = await run(n, { revoked: [edition(n, entries([a]).slice(1))] });
      t.same([result.until(b), result.revoked()], [n + 7, 'a'], way);
      warns(t, result, /OneCRL has released or withdrawn its revocation of "CA A"/);
    }
  }
});

t.test('an edition that is older, truncated or partial revokes, but moves no horizon', async (t) => {
  const plain = (list) => JSON.stringify(list);
  for (const [first, next, problem] of [
    [
      changeset(entries([a]), 5000),
      changeset(entries([a, b]), 4999),
      /is older than the edition seen before/,
    ],
    [changeset(entries([a]), 5000), downloaded(2, changeset(entries([a, b]), 4999)), /is older/],
    [plain(entries([a])), plain([...entries([a]).slice(1), bySerial(b)]), /is older/],
    [
      changeset(entries([a]), 5000),
      downloaded(2, changeset(entries([a, b], 3), 6000)),
      /has shrunk from 11 entries to 5/,
    ],
    [changeset(entries([a]), 5000), changeset(entries([b]), 5000), /is missing 1 revocation that it had/],
    [
      plain(entries([a])),
      plain([bySerial(b, { last_modified: 2000 }), ...entries([])]),
      /is missing 1 revocation/,
    ],
    [recordsReport([[a, 'Revoked'], [b]]), recordsReport([[a], [b, 'Revoked']]), /is missing 1 revocation/],
  ]) {
    const run = feed(t);
    await run(0, { revoked: [first] });
    const result = await run(2, { revoked: [next] });
    t.same([result.until(b), result.revoked()], [7, 'a,b']);
    warns(t, result, new RegExp(`${problem.source}.*its horizon stays at .* --retire (onecrl|ccadb)$`));
  }
});

t.test('a list may drop entries that no longer affect any view', async (t) => {
  const run = feed(t);
  await run(0, { revoked: [changeset(entries([a]), 1), b, report([a, b])] });
  const pruned = await run(1, { revoked: [changeset(entries([a], 8), 1), report([a, b], 8)] });
  t.same([pruned.until(a), pruned.warnings], [8, []], 'it may drop entries for CAs that are in no view');
  const lifted = await run(2, { revoked: [changeset(entries([], 8), 1), report([a, b], 8)], lift: [a] });
  t.same([lifted.until(a), lifted.warnings], [9, []], 'it may drop an entry that is lifted');
});

t.test('several files of one kind are one source, as fresh as the oldest', async (t) => {
  const run = feed(t);
  const mine = JSON.stringify([bySerial(a, { last_modified: 9 })]);
  const theirs = changeset(entries([b]), 5000);
  const joined = await run(2, { revoked: [mine, downloaded(1, theirs)] });
  t.same([joined.revoked(), joined.until(a)], ['a,b', 8]);
  warns(t, await run(3, { revoked: [JSON.stringify([]), downloaded(3, theirs)] }), /is missing 1 revocation/);
  t.equal((await run(3, { revoked: [JSON.stringify([]), changeset(entries([b]), 5001)] })).until(a), 10);
});

t.test('a misdated edition or download blocks no later edition, and gets no longer horizon', async (t) => {
  const run = feed(t);
  t.equal((await run(0, { revoked: [downloaded(50, changeset(entries([]), day(400)))] })).until(a), 7);
  t.equal((await run(1, { revoked: [changeset(entries([]), day(1))] })).until(a), 8);
});

t.test("--retire ends a view's dependence on a source, and accepts any next edition", async (t) => {
  const run = feed(t);
  await t.rejects(
    run(0, { retire: ['onecrl'] }),
    /--retire "onecrl": the feed has no such source to retire; it has none/,
  );
  await run(0, { revoked: [changeset(entries([a]), 5000), report([a])] });
  for (const name of ['one-crl', 'operator', 'roots'])
    await t.rejects(run(1, { retire: ['ccadb', name] }), /it has ccadb, onecrl$/);
  const smaller = downloaded(1, changeset(entries([b], 0), 4000));
  const retired = await run(9, { revoked: [smaller], retire: ['onecrl', 'ccadb'] });
  t.same([retired.until(a), retired.revoked(), retired.warnings], [16, 'a,b', []]);
  t.equal((await run(10, { retire: ['onecrl'] })).until(a), 17, '--retire may be repeated in later runs');
  t.equal((await run(10, { revoked: [downloaded(9, changeset(entries([b], 0), 3000))] })).until(a), 16);
  await run(11, { revoked: [scoped('v', report([a]))] });

  const apart = feed(t);
  await apart(0, { revoked: [scoped('v', report([a]))] });
  t.equal(
    (await apart(1, { retire: ['ccadb'] })).until(a),
    8,
    "--retire also applies to a view's own source",
  );
});

t.test('a CA that the CCADB report drops keeps its horizon, and other CAs are still renewed', async (t) => {
  const run = feed(t);
  await run(0, { revoked: [report([a, b])] });
  const partial = await run(1, { revoked: [report([b])] });
  t.same([partial.until(a), partial.until(b)], [7, 7], 'a report that may be incomplete renews no CA');
  warns(t, partial, /is missing 1 certificate that it listed before/);

  for (const n of [2, 3]) {
    const result = await run(n, { revoked: [downloaded(n, report([b]))] });
    t.same([result.until(a), result.until(b)], [7, n + 7]);
    warns(t, result, /has stopped listing CAs such as "CA A".* --retire ccadb-unlisted/);
  }
  t.equal((await run(3, { revoked: [report([b])] })).until(b), 10);
  t.equal((await run(4, { revoked: [report([a, b])] })).until(a), 11, 'a CA that is listed again is renewed');
  await run(5, { revoked: [report([b])], certs: [b] });
  t.equal(
    (await run(6, { revoked: [downloaded(6, report([b]))] })).until(a),
    11,
    'a CA keeps its horizon even if it was not in the run whose report dropped it',
  );
  const retired = await run(7, { retire: ['ccadb-unlisted'] });
  t.same([retired.until(a), retired.until(b)], [14, 13]);
});

t.test('a report covers a CA that is added later, and forgets one that has expired', async (t) => {
  const old = ca(party('Old'), R, { ...LONG, notAfter: day(1) });
  const run = feed(t, { certs: [a, old] });
  const has = ({ memory }) => JSON.stringify(memory).includes(old.fingerprint);
  t.ok(has(await run(1, { revoked: [report([a, b, old])] })));
  t.notOk(has(await run(2, { revoked: [report([a, b, old])] })));
  t.equal((await run(3, { certs: [a, b] })).until(b), 9);
  const late = feed(t);
  await late(0, { revoked: [report([a])] });
  t.equal((await late(1, { revoked: [report([b], 1)] })).until(b), 7, 'a truncated report adds coverage too');
});

t.test('a shorter --horizon caps a source that is absent, and a longer one extends none', async (t) => {
  const run = feed(t);
  await run(0, { revoked: [changeset(entries([]), 1)] });
  t.equal((await run(1, { horizon: 2 * DAY })).until(a), 3);
  t.equal((await run(1, { horizon: 30 * DAY })).until(a), 7);
});

t.test('a source warns three days before it expires, or half its horizon if that is less', async (t) => {
  const at = async (n, horizon) =>
    feed(t)(n, { revoked: [downloaded(0, changeset(entries([]), 1))], horizon });
  warns(t, await at(3.9));
  for (const n of [4, 7])
    warns(t, await at(n), /^view "v": source "onecrl" expires at .* unless it is renewed$/);
  warns(t, await at(7.1), /source "onecrl" expired at/);
  warns(t, await at(0.4, DAY));
  warns(t, await at(0.5, DAY), /source "onecrl" expires at/);

  const names = (...sources) =>
    expiringBy(5, new Map(sources.map(([name, contract, horizon]) => [name, { contract, horizon }]))).map(
      ([name]) => name,
    );
  t.same(
    names(
      ['revocation-lists', 'C', 2],
      ['crl', 'C', 3],
      ['roots', 'F', 2],
      ['lease', 'L', 1],
      ['policy', 'F', 6],
    ),
    ['lease', 'revocation-lists', 'roots', 'crl'],
  );
});

t.test('only a fresh OCSP answer renews a horizon, and any "revoked" answer revokes', async (t) => {
  let reply;
  const { port, close } = await serveLocally(ocspResponder(a, root, R, () => reply));
  t.teardown(close);
  const start = () => {
    const run = feed(t);
    return (n, answer, more) => {
      reply = answer && { thisUpdate: day(n), ...answer };
      return run(n, {
        ...(answer !== undefined && { ocsp: [a], ocspUrl: `http://127.0.0.1:${port}/` }),
        ...more,
      });
    };
  };

  const silent = start();
  const first = await silent(0, null);
  t.equal(first.until(a), 7, 'a responder gets one horizon for its first answer');
  warns(t, first, /no valid OCSP answer for "CA A"/, /\(OCSP for "CA A"\) gave no fresh answer/);
  t.equal((await silent(2, { nonce: false })).until(a), 7, 'an answer without the nonce extends no horizon');
  const off = await silent(3);
  t.same([off.until(a), off.warnings], [10, []], 'a responder that never answered can be left out');

  const ask = start();
  const good = await ask(0, {});
  t.same([good.until(a), good.warnings, good.value(a, root)], [7, [], undefined]);
  t.equal((await ask(1, null)).until(a), 7);
  t.equal((await ask(2, { thisUpdate: day(-1) })).until(a), 7, 'an older answer moves nothing');
  t.equal((await ask(2)).until(a), 7);
  const replayed = await ask(3, { revoked: true, nonce: false });
  t.same([replayed.revoked(), replayed.until(a)], ['a', 7], '"revoked" counts without the nonce');
  warns(t, await ask(4, {}), /OCSP for "CA A" has released/);

  warns(
    t,
    await start()(0, {}, { ocsp: [a, a], views: { v: [b] }, certs: [root] }),
    /"CA A", which is in no view/,
  );
  warns(
    t,
    await start()(0, {}, { ocsp: [root, 'f'.repeat(64)], revoked: [b] }),
    /line 1: skipped OCSP/,
    /skipped OCSP for f{64}/,
  );
  warns(t, await start()(0, {}, { ocsp: [], revoked: [b] }), /--ocsp-url has no effect/);
  await t.rejects(start()(0, {}, { ocspUrl: undefined }), /"CA A" names no OCSP responder/);
});

t.test('a warning says what is missing, and names its source', async (t) => {
  const run = feed(t);
  await run(0, { revoked: [changeset(entries([a, b]), 5000), report([a, b])] });
  const truncated = await run(1, { revoked: [changeset(entries([]), 5000)] });
  warns(
    t,
    truncated,
    /^view "v": source "ccadb" \(the CCADB records report\) is not/,
    /source "onecrl" is missing 2 revocations/,
  );
});

t.test('the root store and leases get expiry warnings of their own', async (t) => {
  const sources = new Map([
    ['roots', { contract: 'C', horizon: day(1) }],
    ['lease-1', { contract: 'L', horizon: day(2) }],
  ]);
  const warnings = expiryWarnings({ memory: { sources: [], leaves: [] } }, sources, {
    at: day(0),
    horizon: 7 * DAY,
  });
  warns(
    t,
    { warnings },
    /^source "roots" \(the root store\) .* unless it is renewed$/,
    /^source "lease-1" expires .* until the next run$/,
  );
});

t.test('a download counts as complete, even if its date has not changed', async (t) => {
  const run = feed(t);
  await run(0, { revoked: [changeset(entries([a]), 5000)] });
  t.equal((await run(2, { revoked: [downloaded(2, changeset(entries([]), 5000))] })).until(b), 9);
});

t.test("evidence depends on a source's entries, not on its file", async (t) => {
  const evidence = async (name, ...revoked) => (await feed(t)(0, { revoked })).sources().get(name).evidence;
  const list = entries([a]);
  t.equal(
    await evidence('onecrl', changeset(list, START)),
    await evidence('onecrl', JSON.stringify(list.toReversed())),
  );
  t.not(
    await evidence('revocation-lists', changeset(list)),
    await evidence('revocation-lists', changeset(entries([b]))),
  );
  t.not(await evidence('revocation-lists', a), await evidence('revocation-lists', b));
  t.not(
    await evidence('ccadb', recordsReport([[a]])),
    await evidence('ccadb', recordsReport([[a, 'Revoked']])),
  );
  t.same(
    [...(await feed(t)(0, { revoked: [changeset(list)] })).sources().keys()],
    ['revocation-lists', 'onecrl'],
  );
});
