import type { Certificate } from '../../../certs/certificate.js';
import { parseFingerprint } from '../../../certs/files/certificates.js';
import { InputError, Rejection } from '../../../shared/base/errors.js';
import type { CertId } from '../../../shared/base/identity.js';
import { compareText, quoted } from '../../../shared/base/text.js';
import { formatTime } from '../../../shared/base/time.js';
import { forEachLineage } from '../../../shared/state/graph.js';
import type { RecordValue } from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { graphOf } from '../../../shared/state/topology.js';
import { describeSets } from '../../../shared/verify/root-constraints.js';
import { derivedSteps, namesOf } from '../../../shared/verify/verify.js';
import { type LineageReport, outcomeOf, reportOn } from './lineage.js';
import type { Names } from './names.js';

const PLACEHOLDER_LEAF = { notBefore: 0, notAfter: 0, dnsNames: [], ipAddresses: [] };

export interface AuthorityLineage extends LineageReport {
  readonly cids: readonly CertId[];
  /** A fingerprint is null if the CA's certificate is not available. */
  readonly fingerprints: readonly (string | null)[];
  /** The conditions that a leaf must meet to use this lineage, in words. */
  readonly conditions: readonly string[];
  /** How many lineages of subordinate CAs end with this lineage. */
  readonly dependents: number;
}

interface AuthorityExplanation {
  readonly lineages: readonly AuthorityLineage[];
  /** The lineages of other certificates with the same subject and key, which survive this one's revocation. */
  readonly sameKey: readonly AuthorityLineage[];
}

/** Describes the leaves that a value allows, if it allows some leaves and refuses others. */
function conditionIn(value: RecordValue): string | undefined {
  switch (value.kind) {
    case 'good':
    case 'profile':
    case 'leased':
    case 'revoked':
    case 'denied':
      return undefined;
    case 'constrained':
      return describeSets(value.sets);
    case 'distrusted':
      return value.after === null ? undefined : `leaves issued no later than ${formatTime(value.after)}`;
    case 'policy': {
      const limits = [
        value.maxLeafDays !== null && `valid for at most ${value.maxLeafDays} days`,
        value.domains.length > 0 && `with names in ${value.domains.join(', ')}`,
      ].filter(Boolean);
      return limits.length > 0 ? `leaves ${limits.join(', and ')}` : undefined;
    }
  }
}

/** Verifies a lineage with no leaf. A record that allows only some leaves is reported as a condition, not a refusal. */
function reportOnLineage(
  state: ClosureState,
  cids: readonly CertId[],
  names: Names,
  at: number,
): Omit<AuthorityLineage, 'dependents'> {
  const candidate = { leaf: PLACEHOLDER_LEAF, lineage: cids.map((id) => ({ id, name: names.nameOf(id) })) };
  const outcome = outcomeOf((trace) => derivedSteps(state, [candidate], at, trace));
  const traced = outcome.traced!;
  const records = traced.records.map((record) =>
    conditionIn(record.fact.value) ? { ...record, denial: undefined } : record,
  );
  let { refusal } = outcome;
  if (refusal?.code === 'distrusted' || refusal?.code === 'policy-denied') {
    const denial = records.find((record) => record.denial)?.denial;
    refusal = denial && new Rejection(denial.reason, denial.message);
  }
  const expired = cids.map((id) => names.get(id)).find((certificate) => certificate?.isValidAt(at) === false);
  if (expired)
    refusal ??= new Rejection('baseline-failed', `"${expired.name}" is outside its validity period`);
  return {
    ...reportOn(state, namesOf(candidate), { traced: { ...traced, records }, refusal }),
    cids,
    fingerprints: cids.map((id) => names.get(id)?.fingerprint ?? null),
    conditions: records.flatMap(({ fact }) => conditionIn(fact.value) ?? []),
  };
}

/** Reports on every lineage that starts at one of `ids`. */
function lineagesOf(
  state: ClosureState,
  ids: readonly CertId[],
  names: Names,
  at: number,
): AuthorityLineage[] {
  const wanted = new Set(ids);
  const own: (readonly CertId[])[] = [];
  const dependents = new Map<string, number>();
  forEachLineage(graphOf(state.topology), wanted, (lineage) => {
    if (wanted.has(lineage[0]!)) own.push(lineage);
    for (const [i, id] of lineage.entries()) {
      const above = i > 0 && wanted.has(id) && lineage.slice(i).join();
      if (above) dependents.set(above, (dependents.get(above) ?? 0) + 1);
    }
  });
  const orderOf = (cids: readonly CertId[]): string =>
    cids.map((id) => `${names.nameOf(id)}\0${id}`).join('\0');
  return own
    .sort((a, b) => compareText(orderOf(a), orderOf(b)))
    .map((cids) => ({
      ...reportOnLineage(state, cids, names, at),
      dependents: dependents.get(cids.join()) ?? 0,
    }));
}

/** Explains the CAs `ids`. `given` holds the certificates from the user's file, which need not be in the view. */
export function explainAuthorities(
  state: ClosureState,
  ids: readonly CertId[],
  given: readonly Certificate[],
  names: Names,
  at: number,
): AuthorityExplanation {
  const { certificates } = state.snapshot;
  const members = new Set(ids.filter((id) => certificates.get(id)));
  const entities = new Set(given.map(({ entity }) => entity));
  const sameEntity = names.all().flatMap(({ id, entity }) => (entities.has(entity) ? id : []));
  const twins = new Set([...members, ...sameEntity].map((id) => certificates.get(id)!.node.twin));
  const others = certificates
    .entries()
    .flatMap(([id, { node }]) => (twins.has(node.twin) && !members.has(id) ? id : []));
  return {
    lineages: lineagesOf(state, [...members], names, at),
    sameKey: lineagesOf(state, others, names, at),
  };
}

/** Finds the CAs of a view by fingerprint, by the start of a `cid`, or by part of a name. */
export function findAuthorities(state: ClosureState, query: string, names: Names): CertId[] {
  const fingerprint = parseFingerprint(query);
  const hex = /^(?:cid )?([0-9a-f]{8,96})$/i.exec(query.trim())?.[1]?.toLowerCase();
  const part = query.trim().replace(/\s+/g, ' ').toLowerCase();
  const matches = (each: Certificate): boolean =>
    each.fingerprint.startsWith(fingerprint ?? hex ?? '-') ||
    (part !== '' && `${each.name}\n${each.subject.key}`.toLowerCase().includes(part));
  const found = [
    ...names.all().flatMap((each) => (matches(each) ? each.id : [])),
    ...state.snapshot.certificates.entries().flatMap(([id]) => (hex && id.startsWith(hex) ? id : [])),
  ];
  if (found.length > 0) return found;
  const what = fingerprint
    ? `no CA of view "${state.view}" is known to have that fingerprint`
    : `${quoted(query)} is not a file, and matches no known CA name in view "${state.view}"`;
  throw new InputError(names.advice ? `${what}; ${names.advice}` : what);
}
