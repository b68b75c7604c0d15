import type { Reason } from '../base/errors.js';
import type { CertId, StreamType } from '../base/identity.js';
import { DAY, SECOND } from '../base/limits.js';
import { formatDate, formatTime } from '../base/time.js';
import {
  type AuthorityRecord,
  type ConstraintSet,
  type Contract,
  CONTRACT_NAMESPACE,
  type RecordValue,
} from '../state/records.js';
import type { ClosureState } from '../state/state.js';

/** A CA certificate as the verifier needs it. `name` is for messages, and must be safe to print. */
export interface Authority {
  readonly id: CertId;
  readonly name: string;
}

/** The fields of a leaf that record values depend on: the paper's `leafState`. */
export interface LeafState {
  readonly notBefore: number;
  readonly notAfter: number;
  /** The leaf's DNS names, in lower case. */
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly Uint8Array[];
  /** The timestamps of the leaf's embedded SCTs. Undefined means that it has none. */
  readonly sctTimes?: readonly number[] | undefined;
}

/** A path that passed baseline validation. `lineage` runs from the leaf's issuer to the root. */
export interface Candidate {
  readonly leaf: LeafState;
  readonly lineage: readonly Authority[];
}

export interface Denial {
  readonly reason: Reason;
  readonly message: string;
}

interface RecordTypeRule {
  readonly values: readonly RecordValue['kind'][];
  /** A record must name at least one source with one of these contracts. */
  readonly needs: readonly Contract[];
  /** Every source that a record names must have one of these contracts. */
  readonly allows: readonly Contract[];
}

const TYPE_RULES: Record<StreamType, RecordTypeRule> = {
  'root-profile': { values: ['profile'], needs: ['F'], allows: ['F'] },
  'root-auth': { values: ['good', 'distrusted', 'constrained', 'revoked'], needs: ['F'], allows: ['F', 'C'] },
  'root-policy': { values: ['policy'], needs: ['F'], allows: ['F'] },
  edge: { values: ['good', 'denied'], needs: ['F'], allows: ['F'] },
  // A lease alone is not enough: the record must also name the source that could revoke the CA during the lease.
  'context-status': { values: ['good', 'revoked', 'leased'], needs: ['F', 'C'], allows: ['F', 'C', 'L'] },
};

function matchesProfile(value: RecordValue, state: ClosureState): boolean {
  return (
    value.kind !== 'profile' ||
    (value.compilerVersion === state.compilerVersion &&
      value.rootSetGeneration === state.rootSetGeneration &&
      value.contractNamespace === CONTRACT_NAMESPACE)
  );
}

/** Whether a record's type allows its value and the contracts of its sources. */
export function meetsContract({ stream, fact }: AuthorityRecord, state: ClosureState): boolean {
  const { values, needs, allows } = TYPE_RULES[stream.type];
  let covered = false;
  let leased = false;
  for (const name of fact.sources) {
    const contract = state.snapshot.sources.get(name)?.contract;
    if (!contract || !allows.includes(contract)) return false;
    covered ||= needs.includes(contract);
    leased ||= contract === 'L';
  }
  const { value } = fact;
  return (
    covered &&
    leased === (value.kind === 'leased') &&
    values.includes(value.kind) &&
    matchesProfile(value, state)
  );
}

/** The name of one CA of a candidate's lineage, for messages. */
export function nameIn({ lineage }: Candidate, id: CertId | undefined): string {
  return lineage.find((authority) => authority.id === id)?.name ?? 'a CA';
}

type DateField = Exclude<keyof ConstraintSet, 'domains'>;

interface DateCondition {
  /** Completes the phrase "leaves … DATE". */
  readonly phrase: string;
  readonly holds: (leaf: LeafState, limit: number) => boolean;
}

const DATE_CONDITIONS: Record<DateField, DateCondition> = {
  loggedBy: {
    phrase: 'that embed an SCT no later than',
    holds: ({ sctTimes = [] }, limit) => sctTimes.some((time) => time <= limit),
  },
  loggedAfter: {
    phrase: 'that embed SCTs, all from after',
    holds: ({ sctTimes = [] }, limit) => sctTimes.length > 0 && sctTimes.every((time) => time > limit),
  },
  issuedBy: { phrase: 'issued no later than', holds: ({ notBefore }, limit) => notBefore <= limit },
  issuedAfter: { phrase: 'issued after', holds: ({ notBefore }, limit) => notBefore > limit },
};

const DATE_FIELDS = Object.keys(DATE_CONDITIONS) as DateField[];

/** As in a name constraint, a leading dot means subdomains only. */
function isWithin(name: string, domain: string): boolean {
  return domain.startsWith('.') ? name.endsWith(domain) : `.${name}`.endsWith(`.${domain}`);
}

/** Whether the leaf meets every condition of one set of root constraints. */
function meetsSet(set: ConstraintSet, leaf: LeafState): boolean {
  for (const field of DATE_FIELDS) {
    const limit = set[field];
    if (limit !== null && !DATE_CONDITIONS[field].holds(leaf, limit)) return false;
  }
  const { domains } = set;
  return domains.length === 0 || leaf.dnsNames.every((name) => domains.some((each) => isWithin(name, each)));
}

function describeSet(set: ConstraintSet): string {
  const phrases = DATE_FIELDS.flatMap((field) =>
    set[field] === null ? [] : `${DATE_CONDITIONS[field].phrase} ${formatTime(set[field])}`,
  );
  if (set.domains.length > 0) phrases.push(`with names in ${set.domains.join(', ')}`);
  return phrases.join(' and ');
}

export function describeSets(sets: readonly ConstraintSet[]): string {
  return `leaves ${sets.map(describeSet).join(', or ')}`;
}

function policyViolation(
  { maxLeafDays, domains }: RecordValue & { kind: 'policy' },
  leaf: LeafState,
): string | undefined {
  // The validity period includes both notBefore and notAfter (RFC 5280, 4.1.2.5).
  if (maxLeafDays !== null && leaf.notAfter - leaf.notBefore + SECOND > maxLeafDays * DAY) {
    return `leaves valid for more than ${maxLeafDays} days`;
  }
  const permitted = (name: string): boolean => domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
  if (domains.length > 0 && (leaf.ipAddresses.length > 0 || !leaf.dnsNames.every(permitted))) {
    return `leaves with names outside ${domains.join(', ')}`;
  }
  return undefined;
}

/** Returns why a record's value refuses the candidate, or undefined if the value allows it. */
export function denialBy(
  { stream, fact: { value } }: AuthorityRecord,
  candidate: Candidate,
): Denial | undefined {
  const deny = (reason: Reason, why: string): Denial => ({
    reason,
    message: `${nameIn(candidate, stream.context[0])} ${why}; the origin must serve another chain`,
  });
  switch (value.kind) {
    case 'good':
    case 'profile':
    case 'leased':
      return undefined;
    case 'revoked':
      return deny(
        'revoked',
        `was revoked${value.since === null ? '' : ` on ${formatDate(value.since)}`} (${value.by})`,
      );
    case 'distrusted':
      if (value.after === null) return deny('distrusted', 'is distrusted');
      if (candidate.leaf.notBefore <= value.after) return undefined;
      return deny(
        'distrusted',
        `is distrusted for leaves issued after ${formatTime(value.after)}, which includes this leaf`,
      );
    case 'constrained':
      return value.sets.some((set) => meetsSet(set, candidate.leaf))
        ? undefined
        : deny('distrusted', `is trusted only for ${describeSets(value.sets)}`);
    case 'denied':
      return deny(
        'edge-denied',
        `is denied under ${nameIn(candidate, stream.context[1])} by the publisher's policy`,
      );
    case 'policy': {
      const violation = policyViolation(value, candidate.leaf);
      if (violation === undefined) return undefined;
      return deny('policy-denied', `is not trusted for ${violation}, by the publisher's policy`);
    }
  }
  value satisfies never;
  return deny('contract-mismatch', 'has a record whose value this version of lrplus does not know');
}
