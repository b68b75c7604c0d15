import type { Reason } from '../base/errors.js';
import type { CertId, StreamType } from '../base/identity.js';
import { DAY, SECOND } from '../base/limits.js';
import { formatDate, formatTime } from '../base/time.js';
import {
  type AuthorityRecord,
  type Contract,
  CONTRACT_NAMESPACE,
  type RecordValue,
} from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import { describeSets, meetsOne } from './root-constraints.js';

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
      return meetsOne(value.sets, candidate.leaf)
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
