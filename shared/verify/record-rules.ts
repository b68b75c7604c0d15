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

/** What authority values read of the leaf: the paper's `leafState`. */
export interface LeafState {
  readonly notBefore: number;
  readonly notAfter: number;
  /** In lower case. */
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly Uint8Array[];
  /** The times of its embedded SCTs. Absent counts as none. */
  readonly sctTimes?: readonly number[] | undefined;
}

/** A path that the baseline found valid. `lineage` runs from the leaf's issuer to the root. */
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
  /** A record must name a source of one of these modes. */
  readonly needs: readonly Contract[];
  readonly allows: readonly Contract[];
}

const TYPING: Record<StreamType, RecordTypeRule> = {
  'root-profile': { values: ['profile'], needs: ['F'], allows: ['F'] },
  'root-auth': { values: ['good', 'distrusted', 'constrained', 'revoked'], needs: ['F'], allows: ['F', 'C'] },
  'root-policy': { values: ['policy'], needs: ['F'], allows: ['F'] },
  edge: { values: ['good', 'denied'], needs: ['F'], allows: ['F'] },
  // A lease alone is not enough: the channel that can end it early is a dependency too.
  'context-status': { values: ['good', 'revoked', 'leased'], needs: ['F', 'C'], allows: ['F', 'C', 'L'] },
};

const SERVE_ANOTHER = 'the origin must serve another chain';

function fitsProfile(value: RecordValue, state: ClosureState): boolean {
  return (
    value.kind !== 'profile' ||
    (value.compilerVersion === state.compilerVersion &&
      value.rootSetGeneration === state.rootSetGeneration &&
      value.contractNamespace === CONTRACT_NAMESPACE)
  );
}

/** Whether a record's value and its sources' modes are ones that its type admits. */
export function keepsContract({ stream, fact }: AuthorityRecord, state: ClosureState): boolean {
  const { values, needs, allows } = TYPING[stream.type];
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
    fitsProfile(value, state)
  );
}

export function nameIn({ lineage }: Candidate, id: CertId | undefined): string {
  return lineage.find((authority) => authority.id === id)?.name ?? 'a CA';
}

function policyBreach(
  { maxLeafDays, domains }: RecordValue & { kind: 'policy' },
  leaf: LeafState,
): string | undefined {
  // Validity includes both of its ends (RFC 5280, 4.1.2.5).
  if (maxLeafDays !== null && leaf.notAfter - leaf.notBefore + SECOND > maxLeafDays * DAY) {
    return `leaves valid for more than ${maxLeafDays} days`;
  }
  const permitted = (name: string): boolean => domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
  if (domains.length > 0 && (leaf.ipAddresses.length > 0 || !leaf.dnsNames.every(permitted))) {
    return `names outside ${domains.join(', ')}`;
  }
  return undefined;
}

/** Why a record's effective value refuses the candidate, if it does. */
export function denialBy(
  { stream, fact: { value } }: AuthorityRecord,
  candidate: Candidate,
): Denial | undefined {
  const deny = (reason: Reason, why: string): Denial => ({
    reason,
    message: `${nameIn(candidate, stream.context[0])} ${why}; ${SERVE_ANOTHER}`,
  });
  switch (value.kind) {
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
        `is distrusted for leaves issued after ${formatTime(value.after)}, as this one was`,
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
      const breach = policyBreach(value, candidate.leaf);
      return breach === undefined ? undefined : deny('policy-denied', `may not vouch for ${breach}`);
    }
    default:
      return undefined;
  }
}
