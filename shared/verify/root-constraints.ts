import { formatTime } from '../base/time.js';
import type { ConstraintSet } from '../state/records.js';

/** What root constraints read of a leaf. */
interface ConstrainedLeaf {
  readonly notBefore: number;
  readonly dnsNames: readonly string[];
  readonly sctTimes?: readonly number[] | undefined;
}

interface Condition {
  readonly words: () => string;
  readonly holds: (leaf: ConstrainedLeaf) => boolean;
}

/** As in a name constraint, a leading dot means subdomains only. */
function isWithin(name: string, domain: string): boolean {
  return domain.startsWith('.') ? name.endsWith(domain) : `.${name}`.endsWith(`.${domain}`);
}

/** Each condition of a set: the leaves that meet it, in words, and whether this one does. */
function conditionsOf({ loggedBy, loggedAfter, issuedBy, issuedAfter, domains }: ConstraintSet): Condition[] {
  const dated = (
    limit: number | null,
    words: string,
    holds: (leaf: ConstrainedLeaf, time: number) => boolean,
  ): Condition[] =>
    limit === null
      ? []
      : [{ words: () => `${words} ${formatTime(limit)}`, holds: (leaf) => holds(leaf, limit) }];
  const named: Condition = {
    words: () => `with names in ${domains.join(', ')}`,
    holds: ({ dnsNames }) => dnsNames.every((name) => domains.some((domain) => isWithin(name, domain))),
  };
  return [
    ...dated(loggedBy, 'that embed an SCT no later than', ({ sctTimes = [] }, limit) =>
      sctTimes.some((time) => time <= limit),
    ),
    ...dated(
      loggedAfter,
      'that embed SCTs, all from after',
      ({ sctTimes = [] }, limit) => sctTimes.length > 0 && sctTimes.every((time) => time > limit),
    ),
    ...dated(issuedBy, 'issued by', ({ notBefore }, limit) => notBefore <= limit),
    ...dated(issuedAfter, 'issued after', ({ notBefore }, limit) => notBefore > limit),
    ...(domains.length > 0 ? [named] : []),
  ];
}

/** The sets are alternatives. */
export function meetsOne(sets: readonly ConstraintSet[], leaf: ConstrainedLeaf): boolean {
  return sets.some((set) => conditionsOf(set).every(({ holds }) => holds(leaf)));
}

export function describeSets(sets: readonly ConstraintSet[]): string {
  return `leaves ${sets
    .map((set) =>
      conditionsOf(set)
        .map(({ words }) => words())
        .join(' and '),
    )
    .join(', or ')}`;
}
