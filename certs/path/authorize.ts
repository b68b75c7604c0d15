import { readOr, type Reason, Rejection } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import { printable } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import type { LeafAnswer, LeafStatus } from '../../shared/leaves/status.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { Trace } from '../../shared/verify/trace.js';
import { type Authorization, derivedSteps, namesOf, warmSteps } from '../../shared/verify/verify.js';
import { questionAbout } from '../leaf-question.js';
import type { PathCandidate } from './candidate.js';

/** `not-covered`: no source covers the leaf. `not-checked`: the client has no leaf status. */
export type LeafVerdict = 'good' | 'not-covered' | 'not-checked';

/** Everything that decides whether a valid path is authorized, apart from the time. */
export interface Rules {
  readonly state: ClosureState;
  /** A later state whose attachments have not arrived yet. A lineage must be authorized in both states. */
  readonly next?: ClosureState | undefined;
  /** `missing` if the client should check leaf status, but its files are absent or damaged. */
  readonly leaves?: LeafStatus | 'missing' | undefined;
  /** Whether to refuse a leaf that no source covers. */
  readonly strict?: boolean | undefined;
}

export interface PathAuthorization extends Authorization<PathCandidate> {
  readonly leafStatus: LeafVerdict;
}

const answersOf = memoize((leaves: LeafStatus) =>
  memoize(({ path }: PathCandidate) => leaves.ask(questionAbout(path[0]!, path[1]!))),
);

/** What the leaf status says about a candidate's leaf. The answer does not depend on the time, so it is cached. */
export function leafAnswerFor(leaves: LeafStatus, candidate: PathCandidate): LeafAnswer {
  return answersOf(leaves)(candidate);
}

/** Names a leaf in messages. A DNS name is preferred, because the subject may be empty. */
function nameOf({ leaf, path }: PathCandidate): string {
  return `the leaf "${printable(leaf.dnsNames[0] ?? path[0]!.name, 120)}"`;
}

function checkLeaf(
  { leaves, strict }: Rules,
  { candidate, pid, horizon: lineageHorizon }: Authorization<PathCandidate>,
  now: number,
): PathAuthorization {
  const answer = typeof leaves === 'object' ? leafAnswerFor(leaves, candidate) : undefined;
  const horizon = Math.min(lineageHorizon, answer?.horizon ?? Infinity);
  const refuse = (reason: Reason, problem: string, advice: string): Rejection => {
    const selected = { pid, lineage: namesOf(candidate), horizon: new Date(horizon) };
    return new Rejection(reason, `${problem}; ${advice}`, selected);
  };
  if (leaves === 'missing') {
    const problem = `the status of ${nameOf(candidate)} is missing from the state folder`;
    throw refuse('horizon-expired', problem, 'sync to fetch it');
  }
  if (answer?.revokedBy) {
    const problem = `${nameOf(candidate)} was revoked (${answer.revokedBy})`;
    throw refuse('leaf-revoked', problem, 'the origin must serve another certificate');
  }
  if (now > horizon) {
    const expiry = `expired at ${formatTime(horizon)} (source "${answer!.expiringSource}")`;
    const problem = `the status of ${nameOf(candidate)} ${expiry}`;
    throw refuse('horizon-expired', problem, 'sync to get a newer state');
  }
  if (answer?.covered) return { candidate, pid, horizon, leafStatus: 'good' };
  if (strict) {
    const problem = `no revocation source covers ${nameOf(candidate)}, and this client's leaf status setting is strict`;
    const advice =
      "ask the publisher to add its issuer's CRL, or sync with --leaf-status to allow such leaves";
    throw refuse('leaf-not-covered', problem, advice);
  }
  return { candidate, pid, horizon, leafStatus: answer ? 'not-covered' : 'not-checked' };
}

/** Authorizes a lineage, using the selector if there is one, and then checks the leaf's own status. */
export function authorizePath(
  rules: Rules,
  candidates: readonly PathCandidate[],
  selector: Uint8Array | undefined,
  now: number,
  trace?: Trace,
): PathAuthorization {
  const { state, next } = rules;
  const lineage = selector
    ? warmSteps(state, selector, candidates, now, trace)
    : derivedSteps(state, next ? preferredBy(next, candidates, now) : candidates, now, trace);
  const nextHorizon = next ? derivedSteps(next, [lineage.candidate], now, trace).horizon : Infinity;
  trace?.begin('leaf');
  return checkLeaf(
    rules,
    nextHorizon < lineage.horizon ? { ...lineage, horizon: nextHorizon } : lineage,
    now,
  );
}

/** Returns the candidates that `state` authorizes, or all of them if it authorizes none. */
function preferredBy(
  state: ClosureState,
  candidates: readonly PathCandidate[],
  now: number,
): readonly PathCandidate[] {
  const authorized = candidates.filter((candidate) =>
    readOr(undefined, () => derivedSteps(state, [candidate], now), Rejection),
  );
  return authorized.length > 0 ? authorized : candidates;
}

/** Checks a previously validated path against the current rules and time. A refusal is returned, not thrown. */
export function recheckPath(
  rules: Rules,
  candidate: PathCandidate,
  now: number,
): PathAuthorization | Rejection {
  const expired = candidate.path.find((certificate) => !certificate.isValidAt(now));
  if (expired)
    return new Rejection('baseline-failed', `"${expired.name}" is no longer within its validity period`);
  try {
    return authorizePath(rules, [candidate], undefined, now);
  } catch (error) {
    if (error instanceof Rejection) return error;
    throw error;
  }
}
