import type { Certificate } from '../../../certs/certificate.js';
import { parseFingerprint } from '../../../certs/files/certificates.js';
import { InputError } from '../../../shared/base/errors.js';
import type { CertId } from '../../../shared/base/identity.js';
import { compareText, quoted } from '../../../shared/base/text.js';
import { forEachLineage } from '../../../shared/state/graph.js';
import type { AuthorityRecord } from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { graphOf } from '../../../shared/state/topology.js';
import { lookUp } from '../../../shared/verify/lookup.js';
import { denialBy } from '../../../shared/verify/record-rules.js';
import { verifyDerived } from '../../../shared/verify/verify.js';
import { conditionIn, type LineageReport, refusalIn, reportOn } from './lineage.js';
import type { Names } from './names.js';

const ANY_LEAF = { notBefore: 0, notAfter: 0, dnsNames: [], ipAddresses: [] };

export interface AuthorityLineage extends LineageReport {
  readonly cids: readonly CertId[];
  /** Null where the certificate is not at hand. */
  readonly fingerprints: readonly (string | null)[];
  /** It holds only for these leaves. */
  readonly conditions: readonly string[];
  /** How many lineages of CAs below it end in this one. */
  readonly dependents: number;
}

export interface AuthorityExplanation {
  readonly lineages: readonly AuthorityLineage[];
  /** Those of other certificates for the same subject and key. Revoking one certificate leaves them. */
  readonly sameKey: readonly AuthorityLineage[];
}

function isForAll({ fact }: AuthorityRecord): boolean {
  return conditionIn(fact.value) === undefined;
}

/** With no leaf at hand, a record that allows some leaves refuses nothing. */
function judge(
  state: ClosureState,
  cids: readonly CertId[],
  names: Names,
  at: number,
): Omit<AuthorityLineage, 'dependents'> {
  const candidate = { leaf: ANY_LEAF, lineage: cids.map((id) => ({ id, name: names.nameOf(id) })) };
  const { records } = lookUp(state, candidate).installed!;
  const lapsed = cids.map((id) => names.get(id)).find((certificate) => certificate?.isValidAt(at) === false);
  const denial = records
    .filter(isForAll)
    .map((record) => denialBy(record, candidate))
    .find(Boolean);
  let refusal: Parameters<typeof reportOn>[2] = refusalIn(() => verifyDerived(state, [candidate], at));
  if (refusal?.code === 'distrusted' || refusal?.code === 'policy-denied')
    refusal = denial && { code: denial.reason, message: denial.message };
  if (lapsed && !refusal)
    refusal = { code: 'baseline-failed', message: `"${lapsed.name}" is outside its validity period` };
  return {
    ...reportOn(state, candidate, refusal, isForAll),
    cids,
    fingerprints: cids.map((id) => names.get(id)?.fingerprint ?? null),
    conditions: records.flatMap(({ fact }) => conditionIn(fact.value) ?? []),
  };
}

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
    .map((cids) => ({ ...judge(state, cids, names, at), dependents: dependents.get(cids.join()) ?? 0 }));
}

/** `given` are certificates that were asked about, in the view or not. */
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
  const alike = names.all().flatMap(({ id, entity }) => (entities.has(entity) ? id : []));
  const twins = new Set([...members, ...alike].map((id) => certificates.get(id)!.node.twin));
  const others = certificates
    .entries()
    .flatMap(([id, { node }]) => (twins.has(node.twin) && !members.has(id) ? id : []));
  return {
    lineages: lineagesOf(state, [...members], names, at),
    sameKey: lineagesOf(state, others, names, at),
  };
}

/** The CAs of a view that a fingerprint, the start of a `cid`, or part of a name stands for. */
export function findAuthorities(state: ClosureState, query: string, names: Names): CertId[] {
  const fingerprint = parseFingerprint(query);
  const hex = /^(?:cid )?([0-9a-f]{8,96})$/i.exec(query.trim())?.[1]?.toLowerCase();
  const part = query.trim().replace(/\s+/g, ' ').toLowerCase();
  const isNamed = (each: Certificate): boolean =>
    each.fingerprint.startsWith(fingerprint ?? hex ?? '-') ||
    (part !== '' && `${each.name}\n${each.subject.key}`.toLowerCase().includes(part));
  const found = [
    ...names.all().flatMap((each) => (isNamed(each) ? each.id : [])),
    ...state.snapshot.certificates.entries().flatMap(([id]) => (hex && id.startsWith(hex) ? id : [])),
  ];
  if (found.length > 0) return found;
  const what = fingerprint
    ? `no CA of view "${state.view}" is known to have that fingerprint`
    : `${quoted(query)} is no file, and no part of a known CA's name in view "${state.view}"`;
  throw new InputError(names.advice ? `${what}; ${names.advice}` : what);
}
