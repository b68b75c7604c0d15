import { type Reason, Rejection } from '../base/errors.js';
import { type PathId, type Ref, terminalOf } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { formatTime } from '../base/time.js';
import { horizonOf } from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import { decodeSelector } from '../wire/message.js';
import { type Lookup, lookUp } from './lookup.js';
import { type Candidate, denialBy, meetsContract, nameIn } from './record-rules.js';
import type { Trace } from './trace.js';

/** A lineage that the installed state authorizes until `horizon`. */
export interface Authorization<C extends Candidate = Candidate> {
  readonly candidate: C;
  readonly pid: PathId;
  readonly horizon: number;
}

/** @internal The five steps of the paper's warm verifier. `verifyWarm` is the public form, with no trace. */
export function warmSteps<C extends Candidate>(
  state: ClosureState,
  selector: Uint8Array,
  candidates: readonly C[],
  now: number,
  trace?: Trace,
): Authorization<C> {
  // 1. Parse the selector.
  trace?.begin('selector');
  const refs = decodeSelector(selector);
  // 2. Get the exact lineages from baseline validation.
  trace?.begin('baseline');
  requireBaseline(candidates);
  // 3. Derive each lineage's path id.
  trace?.begin('path-id');
  const lookups = candidates.map((candidate) => lookUp(state, candidate));
  // 4. Find the lineage whose installed terminal is the terminal of the selector's refs.
  trace?.begin('terminal');
  const selected = lookups.find((lookup) => matchesTerminal(lookup, refs));
  if (!selected) throw noTerminal(state, lookups);
  // 5. Resolve its records, and check their contracts, horizons and values.
  trace?.begin('records');
  return authorize(state, selected, now, trace);
}

/** @internal Steps 2, 3 and 5, for a client that has no selector. `verifyDerived` is the public form. */
export function derivedSteps<C extends Candidate>(
  state: ClosureState,
  candidates: readonly C[],
  now: number,
  trace?: Trace,
): Authorization<C> {
  trace?.begin('baseline');
  requireBaseline(candidates);
  trace?.begin('path-id');
  const lookups = candidates.map((candidate) => lookUp(state, candidate));
  let firstRefusal: unknown;
  for (const lookup of lookups.filter(({ installed }) => installed)) {
    try {
      trace?.begin('records');
      return authorize(state, lookup, now, trace);
    } catch (error) {
      firstRefusal ??= error;
    }
  }
  throw firstRefusal ?? noTerminal(state, lookups);
}

/**
 * The paper's warm verifier. `candidates` are the paths that baseline validation accepted. Only the lineage
 * that the selector names is checked: if its records refuse it, no other lineage is tried.
 */
export function verifyWarm<C extends Candidate>(
  state: ClosureState,
  selector: Uint8Array,
  candidates: readonly C[],
  now: number,
): Authorization<C> {
  return warmSteps(state, selector, candidates, now);
}

/** Like `verifyWarm`, but derives the refs from each candidate, and selects the first candidate that passes. */
export function verifyDerived<C extends Candidate>(
  state: ClosureState,
  candidates: readonly C[],
  now: number,
): Authorization<C> {
  return derivedSteps(state, candidates, now);
}

/** Refuses if the clock is earlier than the state's issue time by more than the allowed skew. */
export function checkClock(state: ClosureState, now: number): void {
  if (now >= state.issuedAt - LIMITS.clockSkew) return;
  if (!Number.isFinite(now)) throw new TypeError('the current time must be a number of milliseconds');
  throw new Rejection(
    'clock-behind',
    `the clock reads ${formatTime(now)}, but the installed state was issued at ${formatTime(state.issuedAt)}; ` +
      'set the clock right, or, if the publisher\'s clock was wrong, have it run "lrplus publish --recover", then sync',
  );
}

export function namesOf({ lineage }: Candidate): string[] {
  return lineage.map((authority) => authority.name);
}

function requireBaseline(candidates: readonly Candidate[]): void {
  if (candidates.length === 0)
    throw new Rejection('baseline-failed', 'no valid certificate path leads to a root of this view');
}

function matchesTerminal({ pid, installed }: Lookup, refs: readonly Ref[]): boolean {
  if (!installed) return false;
  const { count, refsDigest, check } = terminalOf(pid, refs);
  const { terminal } = installed;
  return terminal.count === count && terminal.refsDigest === refsDigest && terminal.check === check;
}

function noTerminal(state: ClosureState, lookups: readonly Lookup[]): Rejection {
  if (lookups.some(({ installed }) => installed)) {
    return new Rejection(
      'terminal-mismatch',
      `the origin's selector matches none of the lineages that its certificates form in view "${state.view}"; ` +
        'sync, and check that the origin follows the same feed',
    );
  }
  const { pid, candidate } = lookups[0]!;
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
  lookup: Lookup<C>,
  now: number,
  trace: Trace | undefined,
): Authorization<C> {
  const { candidate, pid } = lookup;
  const { records } = lookup.installed!;
  const { sources } = state.snapshot;
  const horizon = Math.min(...records.map((record) => horizonOf(record.fact, sources)));
  const refuse = (reason: Reason, message: string): Rejection =>
    new Rejection(reason, message, {
      pid,
      lineage: namesOf(candidate),
      // A record that violates its contract has no meaningful horizon.
      ...(reason !== 'contract-mismatch' && { horizon: new Date(horizon) }),
    });
  trace?.addLineage(state, lookup, horizon);
  checkClock(state, now);

  const invalid = records.find((record) => !meetsContract(record, state));
  if (invalid) {
    const subject = `the ${invalid.stream.type} record of ${nameIn(candidate, invalid.stream.context[0])}`;
    throw refuse(
      'contract-mismatch',
      `${subject} violates its source contract; the publisher must correct it`,
    );
  }

  if (now > horizon) {
    const expired = records
      .flatMap(({ fact }) => fact.sources)
      .find((name) => sources.get(name)?.horizon === horizon);
    const message = `the state for this lineage expired at ${formatTime(horizon)} (source "${expired}")`;
    throw refuse('horizon-expired', `${message}; sync to get a newer state`);
  }

  for (const record of records) {
    const denial = denialBy(record, candidate);
    if (denial) throw refuse(denial.reason, denial.message);
  }
  return { candidate, pid, horizon };
}
