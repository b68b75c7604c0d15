import { type Reason, Rejection } from '../../../shared/base/errors.js';
import type { PathId } from '../../../shared/base/identity.js';
import { formatTime } from '../../../shared/base/time.js';
import { expiringBy, LISTS_SOURCE } from '../../../shared/state/horizons.js';
import type { RecordValue, Source } from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { Trace, type TracedLineage } from '../../../shared/verify/trace.js';

/** The verifier's result for one lineage. */
export interface LineageReport {
  /** CA names, from the issuer to the root. */
  readonly lineage: readonly string[];
  /** Null for a path that failed baseline validation. */
  readonly pid: PathId | null;
  /** Null if the lineage is authorized. */
  readonly reason: Reason | null;
  readonly message: string;
  readonly horizon: string | null;
  /** The source that refuses the lineage, or else the source that sets its horizon. */
  readonly source: string | null;
}

interface Outcome {
  /** Undefined if the candidate is not a lineage of the view. */
  readonly traced: TracedLineage | undefined;
  readonly refusal: Rejection | undefined;
}

/** Returns a caught `Rejection`, and rethrows any other error. */
export function asRejection(error: unknown): Rejection {
  if (error instanceof Rejection) return error;
  throw error;
}

/** Runs the verification of a single candidate with a new trace. */
export function outcomeOf(verify: (trace: Trace) => unknown): Outcome {
  const trace = new Trace();
  let refusal: Rejection | undefined;
  try {
    verify(trace);
  } catch (error) {
    refusal = asRejection(error);
  }
  return { traced: trace.lineages[0], refusal };
}

/** Names the source of a value that refuses a lineage. */
function sourceOf(value: RecordValue): string | null {
  switch (value.kind) {
    case 'revoked':
      return value.by;
    case 'denied':
    case 'policy':
      return 'policy';
    case 'distrusted':
    case 'constrained':
      return 'root store or policy';
    case 'good':
    case 'profile':
    case 'leased':
      return null;
  }
}

/**
 * Names the source that sets a lineage's horizon, preferring a revocation source if several expire together.
 * Records name all revocation lists through one shared source, so the list that expires first is named instead.
 */
function firstToExpire({ snapshot: { sources } }: ClosureState, { records, horizon }: TracedLineage): string {
  const named = new Set(records.flatMap(({ fact }) => fact.sources));
  const isList = (name: string, { contract }: Source): boolean =>
    contract === 'C' && !name.startsWith('crl-') && sources.get(LISTS_SOURCE)?.horizon === horizon;
  const expiring = expiringBy(horizon, sources).flatMap(([name, source]) =>
    source.horizon === horizon && (named.has(name) || isList(name, source)) ? name : [],
  );
  return expiring.find((name) => name !== 'roots' && name !== 'policy') ?? expiring[0] ?? LISTS_SOURCE;
}

export function reportOn(
  state: ClosureState,
  lineage: string[],
  { traced, refusal }: Outcome,
): LineageReport {
  const denying = refusal && traced?.records.find(({ denial }) => denial?.reason === refusal.code);
  return {
    lineage,
    pid: traced?.pid ?? refusal?.selected?.pid ?? null,
    reason: refusal?.code ?? null,
    message: refusal?.message ?? 'authorized',
    horizon: traced ? formatTime(traced.horizon) : null,
    source: denying ? sourceOf(denying.fact.value) : traced ? firstToExpire(state, traced) : null,
  };
}
