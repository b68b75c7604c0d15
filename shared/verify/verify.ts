import { type Reason, Rejection } from '../base/errors.js';
import { type PathId, type Ref, terminalOf } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { formatTime } from '../base/time.js';
import { horizonOf } from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import { decodeSelector } from '../wire/message.js';
import { type InstalledLineage, lookUp } from './lookup.js';
import { type Candidate, denialBy, keepsContract, nameIn } from './record-rules.js';

/** A lineage that installed state authorizes until `horizon`. */
export interface Authorization<C extends Candidate = Candidate> {
  readonly candidate: C;
  readonly pid: PathId;
  readonly horizon: number;
}

interface CandidateLookup<C extends Candidate> {
  readonly candidate: C;
  readonly pid: PathId;
  readonly installed: InstalledLineage | undefined;
}

/**
 * The paper's warm verifier. `candidates` are the paths that baseline validation accepted. The lineage
 * that the selector names decides alone: no other is tried.
 */
export function verifyWarm<C extends Candidate>(
  state: ClosureState,
  selector: Uint8Array,
  candidates: readonly C[],
  now: number,
): Authorization<C> {
  // 1. Parse the selector.
  const refs = decodeSelector(selector);
  // 2. Take the exact lineages from the baseline.
  requireBaseline(candidates);
  // 3. Derive each one's path id.
  const selections = candidates.map((candidate) => ({ candidate, ...lookUp(state, candidate) }));
  // 4. Find the one whose installed terminal is the terminal of these refs.
  const selected = selections.find((selection) => matchesTerminal(selection, refs));
  if (!selected) throw noTerminal(state, selections);
  // 5. Resolve the records; check their contracts, horizons and values.
  return authorize(state, selected, now);
}

/** The same checks with the refs that the client's own compiler gives. The first candidate that passes is selected. */
export function verifyDerived<C extends Candidate>(
  state: ClosureState,
  candidates: readonly C[],
  now: number,
): Authorization<C> {
  requireBaseline(candidates);
  const selections = candidates.map((candidate) => ({ candidate, ...lookUp(state, candidate) }));
  let refusal: unknown;
  for (const selection of selections.filter(({ installed }) => installed)) {
    try {
      return authorize(state, selection, now);
    } catch (error) {
      refusal ??= error;
    }
  }
  throw refusal ?? noTerminal(state, selections);
}

export function checkClock(state: ClosureState, now: number): void {
  if (now >= state.issuedAt - LIMITS.clockSkew) return;
  if (!Number.isFinite(now)) throw new TypeError('the time is not a number');
  throw new Rejection(
    'clock-behind',
    `the clock reads ${formatTime(now)}, but the installed state was issued at ${formatTime(state.issuedAt)}; ` +
      'set the clock right, or, if the publisher\'s was wrong, have it run "lrplus publish --recover", and sync',
  );
}

export function namesOf({ lineage }: Candidate): string[] {
  return lineage.map((authority) => authority.name);
}

function requireBaseline(candidates: readonly Candidate[]): void {
  if (candidates.length === 0)
    throw new Rejection('baseline-failed', 'no valid path leads to a root of this view');
}

function matchesTerminal({ pid, installed }: CandidateLookup<Candidate>, refs: readonly Ref[]): boolean {
  if (!installed) return false;
  const { count, refsDigest, check } = terminalOf(pid, refs);
  const { terminal } = installed;
  return terminal.count === count && terminal.refsDigest === refsDigest && terminal.check === check;
}

function noTerminal(state: ClosureState, selections: readonly CandidateLookup<Candidate>[]): Rejection {
  if (selections.some(({ installed }) => installed)) {
    return new Rejection(
      'terminal-mismatch',
      `the origin's selector fits none of the lineages that its certificates form in view "${state.view}"; ` +
        'sync, and check that the origin follows the same feed',
    );
  }
  const { pid, candidate } = selections[0]!;
  const lineage = namesOf(candidate);
  return new Rejection(
    'unknown-lineage',
    `${lineage.join(' → ')} is not a lineage of view "${state.view}" at epoch ${state.epoch}; sync, or ` +
      'ask the publisher to add its CA certificates',
    { pid, lineage },
  );
}

function authorize<C extends Candidate>(
  state: ClosureState,
  selection: CandidateLookup<C>,
  now: number,
): Authorization<C> {
  const { candidate, pid } = selection;
  const { records } = selection.installed!;
  const { sources } = state.snapshot;
  const refuse = (reason: Reason, message: string, horizon?: number): Rejection =>
    new Rejection(reason, message, {
      pid,
      lineage: namesOf(candidate),
      ...(horizon !== undefined && { horizon: new Date(horizon) }),
    });
  checkClock(state, now);

  const broken = records.find((record) => !keepsContract(record, state));
  if (broken) {
    const subject = `the ${broken.stream.type} record of ${nameIn(candidate, broken.stream.context[0])}`;
    throw refuse('contract-mismatch', `${subject} breaks its source contract; the publisher must correct it`);
  }

  const horizon = Math.min(...records.map((record) => horizonOf(record.fact, sources)));
  if (now > horizon) {
    const lapsed = records
      .flatMap(({ fact }) => fact.sources)
      .find((name) => sources.get(name)?.horizon === horizon);
    const message = `the state for this lineage ran out at ${formatTime(horizon)} (source "${lapsed}")`;
    throw refuse('horizon-expired', `${message}; sync to get a newer one`, horizon);
  }

  for (const record of records) {
    const denial = denialBy(record, candidate);
    if (denial) throw refuse(denial.reason, denial.message, horizon);
  }
  return { candidate, pid, horizon };
}
