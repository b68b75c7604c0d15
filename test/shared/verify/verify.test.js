import t from 'tap';
import { compileRefs, encodeSelector, pathId, verifyDerived, verifyWarm } from 'lrplus/protocol';
import { diff, EMPTY_SNAPSHOT } from '#shared/state/patch.js';
import { resolveRecord, valueDigest } from '#shared/state/records.js';
import { restore } from '#shared/state/restore.js';
import { denialBy } from '#shared/verify/record-rules.js';
import { Trace } from '#shared/verify/trace.js';
import { derivedSteps, warmSteps } from '#shared/verify/verify.js';
import { candidate, GRAPH, HORIZON, id, PIN, source, stateOf, T0 } from '../../helpers/states.js';
import { thrown } from '../../helpers/world.js';

const VIA_A = 'I XA A';
const VIA_B = 'I XB B';
const ids = (path) => path.split(' ').map(id);
const selector = (path, withPolicy) => encodeSelector(compileRefs('test', ids(path), withPolicy));
const revoked = { value: { kind: 'revoked', since: Date.UTC(2026, 10, 10), by: 'OneCRL' } };
const POLICY = { graph: { ...GRAPH, A: { role: 'root-with-policy' } }, compilerVersion: 2 };

/** The verdict as far as the trace alone shows it. Contract and clock failures come from the refusal. */
function tracedVerdict(state, candidates, now) {
  const trace = new Trace();
  const code = thrown(() => derivedSteps(state, candidates, now, trace))?.code;
  if (code === 'contract-mismatch' || code === 'clock-behind') return code;
  const [{ horizon, records }] = trace.lineages;
  if (now > horizon) return 'horizon-expired';
  return records.find(({ denial }) => denial)?.denial.reason ?? 'accepted';
}

/** The reason code or `accepted`, from both verifiers on both a built and a restored state, and from the trace. */
function verdict(options, { leaf, now = T0 } = {}) {
  const state = stateOf(options);
  const candidates = [candidate(VIA_A, leaf)];
  const codes = [state, restore(PIN, diff(EMPTY_SNAPSHOT, state.snapshot), state)]
    .flatMap((each) => [
      () => verifyWarm(each, selector(VIA_A, options.compilerVersion === 2), candidates, now),
      () => verifyDerived(each, candidates, now),
    ])
    .map((work) => thrown(work)?.code ?? 'accepted');
  return [...new Set([...codes, tracedVerdict(state, candidates, now)])].join();
}

t.test('the selector picks the lineage, and no other lineage is tried', async (t) => {
  const state = stateOf({ facts: { 'context-status XA A': revoked } });
  const candidates = [candidate('I U'), candidate(VIA_A), candidate(VIA_B)];
  t.same(verifyWarm(state, selector(VIA_B), candidates, T0), {
    candidate: candidates[2],
    pid: pathId('test', ids(VIA_B)),
    horizon: HORIZON,
  });
  const refusal = thrown(() => verifyWarm(state, selector(VIA_A), candidates, T0));
  t.match(refusal, {
    code: 'revoked',
    message: 'XA was revoked on 2026-11-10 (OneCRL); the origin must serve another chain',
  });
  t.same(refusal.selected, {
    pid: pathId('test', ids(VIA_A)),
    lineage: ['I', 'XA', 'A'],
    horizon: new Date(HORIZON),
  });
  t.equal(
    verifyDerived(state, candidates, T0).candidate,
    candidates[2],
    'derivation selects the first candidate that passes',
  );
  t.equal(verifyDerived(stateOf(), candidates, T0).candidate, candidates[1]);
});

t.test('when nothing passes, derivation reports the first known lineage', async (t) => {
  const state = stateOf({
    facts: { 'edge I XA': { value: { kind: 'denied' } }, 'context-status XB B': revoked },
  });
  t.throws(() => verifyDerived(state, [candidate('I U'), candidate(VIA_A), candidate(VIA_B)], T0), {
    code: 'edge-denied',
    message: /^I is denied under XA/,
  });
});

t.test('the terminal is checked before any value is read', async (t) => {
  const state = stateOf({ facts: { 'context-status XA A': revoked } });
  t.throws(() => verifyWarm(state, selector(VIA_B), [candidate('I U'), candidate(VIA_A)], HORIZON + 1), {
    code: 'terminal-mismatch',
  });
  for (const path of ['I U', 'I XA B', 'I A', 'I XA', 'A A']) {
    for (const each of [state, restore(PIN, diff(EMPTY_SNAPSHOT, state.snapshot), state)]) {
      t.match(
        thrown(() => verifyWarm(each, selector(path), [candidate(path)], T0)),
        { code: 'unknown-lineage', selected: { lineage: path.split(' ') } },
      );
      t.throws(() => verifyDerived(each, [candidate(path)], T0), { code: 'unknown-lineage' });
    }
  }
  t.throws(() => verifyWarm(state, selector(VIA_A), [], T0), { code: 'baseline-failed' });
  t.throws(() => verifyDerived(state, [], T0), { code: 'baseline-failed' });
  t.throws(() => verifyWarm(state, Buffer.alloc(8), [], T0), { code: 'malformed-message' });
});

t.test('the trace names the step that failed, and only the lineages that were checked', async (t) => {
  const state = stateOf({ facts: { 'context-status XA A': revoked } });
  const all = [candidate('I U'), candidate(VIA_A), candidate(VIA_B)];
  for (const [given, candidates, code, step, checked] of [
    [Buffer.alloc(8), all, 'malformed-message', 'selector', []],
    [selector(VIA_A), [], 'baseline-failed', 'baseline', []],
    [selector(VIA_B), all.slice(0, 2), 'terminal-mismatch', 'terminal', []],
    [selector(VIA_A), all, 'revoked', 'records', [VIA_A]],
    [selector(VIA_B), all, undefined, 'records', [VIA_B]],
    [undefined, all, undefined, 'records', [VIA_A, VIA_B]],
    [undefined, all.slice(0, 1), 'unknown-lineage', 'path-id', []],
  ]) {
    const trace = new Trace();
    const refusal = thrown(() =>
      given ? warmSteps(state, given, candidates, T0, trace) : derivedSteps(state, candidates, T0, trace),
    );
    t.strictSame(
      [refusal?.code, trace.step, trace.lineages.map(({ pid }) => pid)],
      [code, step, checked.map((path) => pathId('test', ids(path)))],
    );
  }

  const trace = new Trace();
  const { message, selected } = thrown(() => warmSteps(state, selector(VIA_A), all, T0, trace));
  const [{ horizon, records }] = trace.lineages;
  t.equal(horizon, selected.horizon.getTime());
  t.strictSame(
    records.map(({ ref, denial }) => [ref, denial?.message]),
    compileRefs('test', ids(VIA_A)).map((ref, i) => [ref, i === 5 ? message : undefined]),
  );
});

t.test('a value of an unknown kind is refused, and cannot be encoded', async (t) => {
  const value = { kind: 'suspended' };
  const record = { stream: { type: 'root-auth', context: ids('A') }, fact: { value } };
  t.equal(denialBy(record, candidate(VIA_A)).reason, 'contract-mismatch');
  t.throws(() => valueDigest(value));
});

t.test('the clock skew and the horizon are exact, and every record bounds its lineage', async (t) => {
  const at = (now) => verdict({}, { now });
  t.same([T0 - 300_001, T0 - 300_000, HORIZON, HORIZON + 1].map(at), [
    'clock-behind',
    'accepted',
    'accepted',
    'horizon-expired',
  ]);
  t.throws(() => verifyDerived(stateOf(), [candidate(VIA_A)], NaN), TypeError);

  const brief = (record) => ({
    sources: { brief: source('F', T0 + 5) },
    facts: { [record]: { sources: ['brief', 'f'] } },
  });
  for (const record of [
    'root-profile A',
    'root-auth A',
    'edge I XA',
    'context-status I XA',
    'edge XA A',
    'context-status XA A',
  ]) {
    t.equal(verdict(brief(record), { now: T0 + 6 }), 'horizon-expired', `${record} bounds the lineage`);
  }
  t.equal(
    verdict(brief('context-status XB B'), { now: T0 + 6 }),
    'accepted',
    "another lineage's record does not",
  );
  t.match(
    thrown(() => verifyDerived(stateOf(brief('edge XA A')), [candidate(VIA_A)], T0 + 6)),
    {
      message: /source "brief"/,
      selected: { horizon: new Date(T0 + 5) },
    },
  );
});

t.test('each record type allows only its own contracts and values', async (t) => {
  const valueOf = (kind) =>
    ({
      revoked: revoked.value,
      distrusted: { kind, after: T0 },
      policy: { kind, maxLeafDays: null, domains: [] },
    })[kind] ?? { kind };
  const table = {
    'root-profile A': [['f'], []],
    'root-auth A': [
      ['f', 'c f'],
      ['good', 'distrusted', 'revoked'],
    ],
    'root-policy A': [['f'], ['policy']],
    'edge XA A': [['f'], ['good', 'denied']],
    'context-status XA A': [
      ['f', 'c', 'c f'],
      ['good', 'revoked'],
    ],
  };
  for (const [record, [contracts, kinds]] of Object.entries(table)) {
    const admits = (fact) => verdict({ ...POLICY, facts: { [record]: fact } }) !== 'contract-mismatch';
    const modes = ['', 'f', 'c', 'l', 'c f', 'f l', 'c l', 'absent', 'absent f'];
    t.same(
      modes.filter((names) => admits({ sources: names.split(' ').filter(Boolean) })),
      contracts,
      `${record}: sources`,
    );
    const values = ['good', 'distrusted', 'revoked', 'denied', 'policy', 'leased'];
    t.same(
      values.filter((kind) => admits({ value: valueOf(kind) })),
      kinds,
      `${record}: values`,
    );
  }

  const leased = (...sources) =>
    verdict({ facts: { 'context-status XA A': { value: { kind: 'leased' }, sources } } });
  t.same(
    [leased('f', 'l'), leased('l', 'f'), leased('c', 'l'), leased('l')],
    ['accepted', 'accepted', 'accepted', 'contract-mismatch'],
  );
  for (const field of ['compilerVersion', 'rootSetGeneration', 'contractNamespace']) {
    const value = {
      kind: 'profile',
      compilerVersion: 1,
      rootSetGeneration: 1,
      contractNamespace: 1,
      [field]: 2,
    };
    const refusal = thrown(() =>
      verifyDerived(stateOf({ facts: { 'root-profile A': { value } } }), [candidate(VIA_A)], T0),
    );
    t.match(refusal, { code: 'contract-mismatch', message: /root-profile record of A/ });
    t.notOk('horizon' in refusal.selected);
  }
});

t.test("a root's constraints hold to the millisecond, and meeting one set is enough", async (t) => {
  const free = { loggedBy: null, loggedAfter: null, issuedBy: null, issuedAfter: null, domains: [] };
  const under = (...sets) => ({
    facts: {
      'root-auth A': { value: { kind: 'constrained', sets: sets.map((set) => ({ ...free, ...set })) } },
    },
  });
  const logged = (...sctTimes) => ({ sctTimes });
  const named = (...dnsNames) => ({ dnsNames });
  const late = { notBefore: T0 + 1 };
  const early = { notBefore: T0 };
  for (const [sets, accepted, refused] of [
    [[{ loggedBy: T0 }], [logged(T0), logged(T0 + 1, T0)], [logged(T0 + 1), logged(), {}]],
    [[{ loggedAfter: T0 }], [logged(T0 + 1)], [logged(T0), logged(T0 + 1, T0), logged(), {}]],
    [[{ issuedBy: T0 }], [early], [late]],
    [[{ issuedAfter: T0 }], [late], [early]],
    [
      [{ domains: ['a.test', '.b.test'] }],
      [named('a.test', 'x.a.test', 'x.b.test')],
      [named('b.test'), named('xa.test'), named('a.test', 'c.test')],
    ],
    [[{ issuedBy: T0, domains: ['a.test'] }], [named('a.test')], [early, { ...late, ...named('a.test') }]],
    [[{ issuedBy: T0 }, { domains: ['a.test'] }], [early, { ...late, ...named('a.test') }], [late]],
  ]) {
    t.same(
      [...accepted, ...refused].map((leaf) => verdict(under(...sets), { leaf })),
      [...accepted.map(() => 'accepted'), ...refused.map(() => 'distrusted')],
      JSON.stringify(sets),
    );
  }
  const state = stateOf(under({ issuedBy: 0, domains: ['a.test'] }, { issuedAfter: T0 }));
  t.throws(() => verifyDerived(state, [candidate(VIA_A)], T0), {
    message:
      /only for leaves issued no later than 1970-01-01T00:00:00Z and with names in a.test, or issued after 2/,
  });
});

t.test('distrust compares its date with the leaf, never with the clock', async (t) => {
  const distrust = (after, notBefore) =>
    verdict(
      { facts: { 'root-auth A': { value: { kind: 'distrusted', after } } } },
      { leaf: { notBefore }, now: HORIZON },
    );
  t.same(
    [distrust(T0, T0), distrust(T0, T0 + 1000), distrust(null, 0)],
    ['accepted', 'distrusted', 'distrusted'],
  );
  const undated = stateOf({
    facts: { 'root-auth A': { value: { kind: 'revoked', since: null, by: 'CCADB' } } },
  });
  t.throws(() => verifyDerived(undated, [candidate(VIA_A)], T0), { message: /^A was revoked \(CCADB\)/ });
});

t.test('a policy stream limits lifetime and names', async (t) => {
  const under = (policy, leaf) =>
    verdict(
      {
        ...POLICY,
        facts: { 'root-policy A': { value: { kind: 'policy', maxLeafDays: null, domains: [], ...policy } } },
      },
      { leaf },
    );
  t.equal(under({ maxLeafDays: 1 }), 'accepted');
  t.equal(under({ maxLeafDays: 1 }, { notAfter: T0 + 86_400_000 }), 'policy-denied');
  t.equal(under({}, { notAfter: 2 * T0, ipAddresses: [Buffer.alloc(4)] }), 'accepted');
  const domains = ['example.net', 'example.org'];
  t.equal(under({ domains }, { dnsNames: ['example.org', '*.example.org', 'a.b.example.net'] }), 'accepted');
  for (const leaf of [
    { dnsNames: ['badexample.org'] },
    { dnsNames: ['example.org', 'example.org.evil'] },
    { ipAddresses: [Buffer.alloc(4)] },
  ]) {
    t.equal(under({ domains }, leaf), 'policy-denied');
  }
  t.throws(
    () => verifyWarm(stateOf(POLICY), selector(VIA_A), [candidate(VIA_A)], T0),
    { code: 'terminal-mismatch' },
    'the core selector',
  );
  t.ok(
    verifyWarm(stateOf(POLICY), selector(VIA_B), [candidate(VIA_B)], T0),
    'a root with no policy keeps its selector',
  );
});

t.test("a record resolves to all of the paper's fields", async (t) => {
  const state = stateOf({
    sources: { c: source('C', T0 + 9) },
    facts: { 'context-status XA A': { sources: ['c', 'f'] } },
  });
  const record = state.records.get(compileRefs('test', ids(VIA_A)).at(-1));
  const digest = /^[0-9a-f]{96}$/;
  t.match(resolveRecord('test', record, state.snapshot.sources), {
    streamId: digest,
    type: 'context-status',
    context: ids('XA A'),
    generation: 1,
    value: { kind: 'good' },
    valueDigest: digest,
    contracts: ['F', 'C'],
    horizon: T0 + 9,
    evidence: digest,
    inclusionReason: /status/,
  });
  const reasonFor = (type) =>
    resolveRecord('test', { ...record, stream: { ...record.stream, type } }, new Map()).inclusionReason;
  t.same(
    ['edge', 'root-policy'].map(reasonFor),
    ['the selected parent may vouch for the child', 'the operator constrains what the root may vouch for'],
    'the values in "inspect --json" are the released ones',
  );
});

t.test('a restored state detects content that does not match its signed Merkle roots', async (t) => {
  const forged = restore(
    PIN,
    diff(EMPTY_SNAPSHOT, stateOf().snapshot),
    stateOf({ facts: { 'root-auth A': revoked } }),
  );
  t.throws(() => forged.topology, { code: 'state-damaged' });
});
