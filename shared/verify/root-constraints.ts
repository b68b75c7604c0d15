import { formatTime } from '../base/time.js';
import type { ConstraintSet } from '../state/records.js';

/** The fields of a leaf that root constraints depend on. */
interface ConstrainedLeaf {
  readonly notBefore: number;
  readonly dnsNames: readonly string[];
  readonly sctTimes?: readonly number[] | undefined;
}

type DateField = Exclude<keyof ConstraintSet, 'domains'>;

interface DateCondition {
  /** Completes the phrase "leaves … DATE". */
  readonly phrase: string;
  readonly holds: (leaf: ConstrainedLeaf, limit: number) => boolean;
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

function meets(set: ConstraintSet, leaf: ConstrainedLeaf): boolean {
  for (const field of DATE_FIELDS) {
    const limit = set[field];
    if (limit !== null && !DATE_CONDITIONS[field].holds(leaf, limit)) return false;
  }
  const { domains } = set;
  return domains.length === 0 || leaf.dnsNames.every((name) => domains.some((each) => isWithin(name, each)));
}

/** Whether the leaf meets every condition of at least one set. */
export function meetsOne(sets: readonly ConstraintSet[], leaf: ConstrainedLeaf): boolean {
  return sets.some((set) => meets(set, leaf));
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
