import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { recordFetch } from '#publisher/sources/fetch-record.js';
import { serveLocally } from '#scripts/lab/servers.js';
import { World } from '#scripts/lab/world.js';
import { day as timeOf, LONG, START } from '../helpers/decisions.js';
import {
  byKey,
  bySerial,
  changeset,
  ocspResponder,
  recordsReport,
  unknownCertificates,
} from '../helpers/sources.js';
import { ca, crl, DAY, leaf, party, pem, twinOf } from '../helpers/x509.js';

const HORIZON = 7;
const [R, S, A, B, C, SERVER] = ['R', 'S', 'A', 'B', 'C', 'Server'].map((subject) => party(subject));
const r = ca(R, R, LONG);
const s = ca(S, S, LONG);

/** Each CA's subject and issuer. `crossed` has the same key as `a`. Root R issues the CRL, and OCSP covers only `c`. */
const CAS = {
  a: { subject: A, issuer: R },
  b: { subject: B, issuer: R },
  c: { subject: C, issuer: S },
  crossed: { subject: A, issuer: S },
};
const NAMES = Object.keys(CAS);
const CERTS = Object.fromEntries(NAMES.map((name) => [name, ca(CAS[name].subject, CAS[name].issuer, LONG)]));
const LEAVES = Object.fromEntries(NAMES.map((name) => [name, leaf(SERVER, CAS[name].subject, LONG)]));
const twin = twinOf(CERTS.b);

/** Each view's roots and CAs. The view `direct` trusts the intermediate `b` as a root. */
const VIEWS = {
  first: { roots: [r], holds: ['a', 'b'] },
  second: { roots: [s], holds: ['c', 'crossed'] },
  both: { roots: [r, s], holds: NAMES },
  direct: { roots: [CERTS.b], holds: ['b'] },
};

const name = fc.constantFrom(...NAMES);
const view = fc.constantFrom(...Object.keys(VIEWS));
const rarely = (arbitrary, freq = 4) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: freq - 1 }, arbitrary);
const scope = rarely(view);
const source = (...modes) =>
  fc.option(fc.record({ mode: fc.constantFrom(...modes), lists: rarely(name, 5), scope }), {
    nil: undefined,
    freq: 3,
  });

const step = fc.record({
  wait: fc.constantFrom(0, 1, 1, 2, 5),
  views: fc.uniqueArray(view, { minLength: 1, maxLength: 3 }),
  deleted: rarely(view, 8),
  hidden: rarely(fc.constantFrom('a', 'c', 'crossed')),
  revoke: rarely(fc.record({ name, scope, form: fc.nat(2) })),
  lift: rarely(fc.record({ name, scope }), 2),
  policy: rarely(
    fc.record({ leased: rarely(name, 2), days: fc.constantFrom(2, 20), denied: rarely(name), scope }),
  ),
  retire: rarely(fc.constantFrom('onecrl', 'ccadb'), 8),
  onecrl: source('given', 'given', 'downloaded', 'old download', 'by key', 'older', 'shrunken'),
  ccadb: source('given', 'downloaded', 'old download', 'without b', 'shrunken'),
  crl: source('given', 'given', 'older'),
  ocsp: rarely(fc.constantFrom('good', 'good', 'down', 'replayed', 'revoked', 'revoked without nonce'), 2),
});

// Compares the publisher with an independent model. Every view has a model from the start, even before it is published:
// its revoked CAs, its policy, and the last day until which each source covers each CA.

const newModel = () => ({
  revoked: new Set(),
  coveredUntil: { onecrl: {}, ccadb: {}, crl: {}, ocsp: {} },
  policy: {},
});

function expectedVerdict({ revoked, coveredUntil, policy }, where, which, day, hidden) {
  const isRoot = where === 'direct';
  if (hidden === which) return { reason: 'unknown-lineage' };
  const isLeased = !isRoot && policy.leased === which && policy.until >= day;
  // OneCRL also covers the root, so its horizon applies even to a leased CA.
  const bounds = isLeased
    ? [policy.until, coveredUntil.onecrl[which]]
    : Object.values(coveredUntil).map((each) => each[which]);
  const horizon = Math.min(day + HORIZON, ...bounds.filter((bound) => bound !== undefined));
  if (horizon < day) return { reason: 'horizon-expired', horizon };
  if (!isRoot && policy.denied === which) return { reason: 'edge-denied', horizon };
  return { reason: revoked.has(which) && !isLeased ? 'revoked' : 'accepted', horizon };
}

const tally = {};
const note = (what) => (tally[what] = (tally[what] ?? 0) + 1);

/** Applies one run to the models, and returns the options that make `publish` do the same. */
function planRun(world, models, history, day, event) {
  const options = { revoked: [], lift: [] };
  const reached = (only) =>
    Object.keys(models)
      .filter((each) => !only || each === only)
      .map((each) => models[each]);
  const give = (flag, only, content, fetched) => {
    const file = world.write(`input-${history.files++}`, content);
    if (fetched !== undefined) recordFetch(file, Buffer.from(content), timeOf(fetched));
    options[flag].push(only ? `${only}=${file}` : file);
  };
  const inRun = (only) => (event.views.includes(only) ? only : undefined);

  if (event.lift) {
    give('lift', inRun(event.lift.scope), CERTS[event.lift.name].fingerprint);
    for (const { revoked } of reached(inRun(event.lift.scope)))
      if (revoked.delete(event.lift.name)) note('lift');
  }
  if (event.revoke) {
    const certificate = CERTS[event.revoke.name];
    const forms = [
      certificate.der,
      `SHA-256: ${certificate.fingerprint}`,
      `${'e'.repeat(64)}\n${certificate.toPem()}`,
    ];
    give('revoked', inRun(event.revoke.scope), forms[event.revoke.form]);
    for (const { revoked } of reached(inRun(event.revoke.scope))) revoked.add(event.revoke.name);
  }

  for (const kind of ['onecrl', 'ccadb', 'crl'].filter((each) => event[each])) {
    const only = inRun(event[kind].scope);
    const targets = reached(only);
    const turn = ++history.turns;
    // The publisher can tell that an edition is older or truncated only if it has seen an earlier one.
    const isFirst = targets.some(({ coveredUntil }) => Object.keys(coveredUntil[kind]).length === 0);
    const mode = isFirst && ['older', 'shrunken'].includes(event[kind].mode) ? 'given' : event[kind].mode;
    const covered = {
      onecrl: NAMES,
      ccadb: NAMES.filter((each) => each !== 'b' || !/without|shrunken/.test(mode)),
      crl: ['a', 'b'],
    }[kind];
    const listed = covered.filter((each) => each === event[kind].lists);
    const fetched = { downloaded: day, 'old download': day - 3, 'without b': day, shrunken: day }[mode];
    const padding = unknownCertificates(mode === 'shrunken' ? 1 : 20);
    const certificates = listed.map((each) => CERTS[each]);
    // A CCADB report that the operator supplies must still list its earlier revocations. A downloaded one need not.
    const kept = kind === 'ccadb' && mode === 'given' ? [...history.inRecords] : [];
    if (kind === 'ccadb')
      history.inRecords = new Set([...(mode === 'given' ? kept : history.inRecords), ...listed]);
    const edition = mode === 'older' ? -turn : turn;
    const content = {
      onecrl: () =>
        changeset(
          [
            ...certificates.map((each) => (mode === 'by key' ? byKey(each) : bySerial(each))),
            ...padding.map((each) => bySerial(each)),
          ],
          1000 + edition,
        ),
      ccadb: () =>
        recordsReport([
          ...covered.map((each) => [
            CERTS[each],
            [...listed, ...kept].includes(each) ? 'Revoked' : undefined,
          ]),
          ...padding.map((each) => [each]),
        ]),
      crl: () =>
        crl(R, certificates, {
          thisUpdate: timeOf(mode === 'older' ? -1 : day) + edition * 1000,
          nextUpdate: timeOf(day + 4),
        }),
    }[kind]();
    give('revoked', only, content, fetched);
    note(`${kind} ${mode}`);

    const sharingKey = NAMES.filter((each) =>
      listed.some((other) => CAS[other].subject === CAS[each].subject),
    );
    for (const { revoked, coveredUntil } of targets) {
      for (const each of mode === 'by key' ? sharingKey : [...listed, ...kept]) revoked.add(each);
      if (mode === 'older' || mode === 'shrunken') continue;
      for (const each of covered)
        coveredUntil[kind][each] = kind === 'crl' ? day + 4 : (fetched ?? day) + HORIZON;
    }
    history.given.add(kind);
  }

  const answered = event.ocsp === 'good' || event.ocsp === 'revoked';
  history.answered ||= answered;
  for (const { revoked, coveredUntil } of reached()) {
    if (event.ocsp?.startsWith('revoked')) revoked.add('c');
    if (answered) coveredUntil.ocsp.c = day + HORIZON;
    else if (event.ocsp) coveredUntil.ocsp.c ??= day + HORIZON;
    else if (!history.answered) coveredUntil.ocsp = {};
    if (history.given.has(event.retire)) coveredUntil[event.retire] = {};
  }
  if (event.ocsp) options.ocsp = [world.write('asked.pem', pem(CERTS.c))];
  if (history.given.has(event.retire)) options.retire = [event.retire];

  if (event.policy) {
    const { leased, days, denied } = event.policy;
    const only = inRun(event.policy.scope);
    const rule = (which, fields) =>
      which ? [{ ...fields(CERTS[which].fingerprint), ...(only && { views: [only] }) }] : [];
    const leases = rule(leased, (certificate) => ({ certificate, until: new Date(timeOf(day + days)) }));
    const denyEdges = rule(denied, (child) => ({
      child,
      parent: (CAS[denied].issuer === R ? r : s).fingerprint,
    }));
    options.policy = world.write('policy.json', JSON.stringify({ leases, denyEdges }));
    for (const model of reached())
      model.policy = reached(only).includes(model) ? { leased, until: day + days, denied } : {};
  }
  return options;
}

async function check(world, where, model, day, hidden) {
  const state = await world.client(where, { now: () => timeOf(day) });
  for (const which of VIEWS[where].holds) {
    const copies = which === 'b' && where !== 'direct' ? [CERTS.b, twin] : [CERTS[which]];
    for (const certificate of copies) {
      // A lease applies to the exact certificate, not to its copy with the other ECDSA signature.
      const policy = certificate === twin ? { ...model.policy, leased: undefined } : model.policy;
      const expected = expectedVerdict({ ...model, policy }, where, which, day, hidden);
      const { reason, horizon } = await verifyChain({
        chain: pem(LEAVES[which], certificate),
        host: 'localhost',
        state,
      }).then(
        (verdict) => ({ ...verdict, reason: 'accepted' }),
        (error) => ({ ...error.selected, reason: error.code }),
      );
      const found = { reason, horizon: horizon && (horizon - START) / DAY };
      if (found.reason !== expected.reason || found.horizon !== expected.horizon)
        throw new Error(
          `${which} in ${where} on day ${day}: ${JSON.stringify(found)}, not ${JSON.stringify(expected)}`,
        );
      note(reason);
    }
  }
}

async function runHistory(world, events) {
  const models = Object.fromEntries(Object.keys(VIEWS).map((each) => [each, newModel()]));
  const history = { files: 0, turns: 0, answered: false, given: new Set(), inRecords: new Set() };
  let day = 0;
  let reply = undefined;
  const responder = await serveLocally(ocspResponder(CERTS.c, s, S, () => reply));
  world.onClose(responder.close);

  for (const event of events) {
    day += event.wait;
    // A view whose folder is deleted is then recovered or dropped. Its client keeps its state folder either way.
    const isLost = event.deleted && fs.existsSync(world.path('feed', event.deleted));
    if (isLost) fs.rmSync(world.path('feed', event.deleted), { recursive: true });
    reply = event.ocsp !== 'down' && {
      thisUpdate: timeOf(day),
      revoked: /revoked/.test(event.ocsp),
      nonce: !/replayed|without/.test(event.ocsp),
    };
    const visible = NAMES.filter((each) => each !== event.hidden).map((each) => CERTS[each]);
    await world.publish({
      views: Object.fromEntries(
        event.views.map((each) => [each, world.write(`${each}.pem`, pem(VIEWS[each].roots))]),
      ),
      certs: [world.write('certs.pem', pem(r, s, visible, twin))],
      ocspUrl: `http://127.0.0.1:${responder.port}/`,
      at: new Date(timeOf(day)),
      retain: 1,
      ...(isLost && (event.views.includes(event.deleted) ? { recover: true } : { force: true })),
      ...planRun(world, models, history, day, event),
    });
    for (const where of event.views) await check(world, where, models[where], day, event.hidden);
  }
}

t.test('over random runs, every verdict and every horizon agrees with the model', async (t) => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 14 }), (events) =>
    World.run((world) => runHistory(world, events)),
  );
  await fc.assert(property, { seed: 2026, numRuns: Number(process.env.MODEL_RUNS ?? 30) });
  const seen = [
    'accepted',
    'revoked',
    'horizon-expired',
    'edge-denied',
    'unknown-lineage',
    'lift',
    'onecrl older',
    'onecrl shrunken',
    'ccadb shrunken',
    'ccadb without b',
    'crl older',
  ];
  t.same(
    seen.filter((what) => !(tally[what] >= 3)),
    [],
    JSON.stringify(tally),
  );
});
