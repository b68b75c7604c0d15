import { formatTime } from '../base/time.js';
import type { ConstraintSet } from '../state/records.js';

/** What root constraints read of a leaf. */
interface ConstrainedLeaf {
  readonly notBefore: number;
  readonly dnsNames: readonly string[];
  readonly sctTimes?: readonly number[] | undefined;
}

/** As in a name constraint, a leading dot means subdomains only. */
function isWithin(name: string, domain: string): boolean {
  return domain.startsWith('.') ? name.endsWith(domain) : `.${name}`.endsWith(`.${domain}`);
}

function unmetIn(
  set: ConstraintSet,
  { notBefore, dnsNames, sctTimes = [] }: ConstrainedLeaf,
): string | undefined {
  const { loggedBy, loggedAfter, issuedBy, issuedAfter, domains } = set;
  if (loggedBy !== null && !sctTimes.some((time) => time <= loggedBy))
    return `that embed an SCT from ${formatTime(loggedBy)} or earlier`;
  if (loggedAfter !== null && (sctTimes.length === 0 || sctTimes.some((time) => time <= loggedAfter)))
    return `that embed SCTs, all from after ${formatTime(loggedAfter)}`;
  if (issuedBy !== null && notBefore > issuedBy) return `issued by ${formatTime(issuedBy)}`;
  if (issuedAfter !== null && notBefore <= issuedAfter) return `issued after ${formatTime(issuedAfter)}`;
  if (domains.length > 0 && !dnsNames.every((name) => domains.some((domain) => isWithin(name, domain))))
    return `with names in ${domains.join(', ')}`;
  return undefined;
}

/** The sets are alternatives. If the leaf meets none, this says which leaves would. */
export function unmetConstraints(sets: readonly ConstraintSet[], leaf: ConstrainedLeaf): string | undefined {
  const unmet = sets.map((set) => unmetIn(set, leaf));
  return unmet.every(Boolean) ? `leaves ${unmet.join(', or ')}` : undefined;
}
