import { type Reason, Rejection } from '../../../shared/base/errors.js';
import type { PathId } from '../../../shared/base/identity.js';
import { formatTime } from '../../../shared/base/time.js';
import { lapsingBy, LISTS } from '../../../shared/state/horizons.js';
import {
  type AuthorityRecord,
  horizonOf,
  type RecordValue,
  type Source,
} from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { lookUp } from '../../../shared/verify/lookup.js';
import { type Candidate, denialBy } from '../../../shared/verify/record-rules.js';
import { describeSets } from '../../../shared/verify/root-constraints.js';
import { namesOf } from '../../../shared/verify/verify.js';

/** One lineage and what became of it. */
export interface LineageReport {
  /** CA names, from the issuer to the root. */
  readonly lineage: readonly string[];
  /** Null for a path that is no valid lineage. */
  readonly pid: PathId | null;
  /** Null if it is authorized. */
  readonly reason: Reason | null;
  readonly message: string;
  readonly horizon: string | null;
  /** The source that refuses it, or else the one that sets its horizon. */
  readonly source: string | null;
}

export function refusalIn(judge: () => unknown): Rejection | undefined {
  try {
    judge();
    return undefined;
  } catch (error) {
    if (error instanceof Rejection) return error;
    throw error;
  }
}

/** The leaves that a value allows, if it allows some and not others. */
export function conditionIn(value: RecordValue): string | undefined {
  if (value.kind === 'constrained') return describeSets(value.sets);
  if (value.kind === 'distrusted' && value.after !== null)
    return `leaves issued by ${formatTime(value.after)}`;
  if (value.kind !== 'policy') return undefined;
  const limits = [
    value.maxLeafDays !== null && `valid for at most ${value.maxLeafDays} days`,
    value.domains.length > 0 && `with names in ${value.domains.join(', ')}`,
  ].filter(Boolean);
  return limits.length > 0 ? `leaves ${limits.join(', and ')}` : undefined;
}

function sourceOf({ value }: AuthorityRecord['fact']): string {
  if (value.kind === 'revoked') return value.by;
  return value.kind === 'denied' || value.kind === 'policy' ? 'policy' : 'root store or policy';
}

/** Of those that end together, a source of status tells most. The lists' shared entry gives way to the list that sets it. */
function firstToLapse(
  { snapshot: { sources } }: ClosureState,
  records: readonly AuthorityRecord[],
  horizon: number,
): string {
  const named = new Set(records.flatMap(({ fact }) => fact.sources));
  const isList = (name: string, { contract }: Source): boolean =>
    contract === 'C' && !name.startsWith('crl-') && sources.get(LISTS)?.horizon === horizon;
  const ending = lapsingBy(horizon, sources).flatMap(([name, source]) =>
    source.horizon === horizon && (named.has(name) || isList(name, source)) ? name : [],
  );
  return ending.find((name) => name !== 'roots' && name !== 'policy') ?? ending[0] ?? LISTS;
}

/** `deciding` tells the records that may have caused `refusal`. */
export function reportOn(
  state: ClosureState,
  candidate: Candidate,
  refusal: Pick<Rejection, 'code' | 'message'> | undefined,
  deciding: (record: AuthorityRecord) => boolean = () => true,
): LineageReport {
  const { pid, installed } = lookUp(state, candidate);
  const about = {
    lineage: namesOf(candidate),
    pid,
    reason: refusal?.code ?? null,
    message: refusal?.message ?? 'authorized',
  };
  if (!installed) return { ...about, horizon: null, source: null };
  const { records } = installed;
  const horizon = Math.min(...records.map(({ fact }) => horizonOf(fact, state.snapshot.sources)));
  const denying =
    refusal &&
    records.find((record) => deciding(record) && denialBy(record, candidate)?.reason === refusal.code);
  return {
    ...about,
    horizon: formatTime(horizon),
    source: denying ? sourceOf(denying.fact) : firstToLapse(state, records, horizon),
  };
}
