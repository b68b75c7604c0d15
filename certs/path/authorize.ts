import { type Reason, Rejection } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import type { LeafAnswer, LeafStatus } from '../../shared/leaves/status.js';
import type { ClosureState } from '../../shared/state/state.js';
import { type Authorization, namesOf, verifyDerived, verifyWarm } from '../../shared/verify/verify.js';
import { questionAbout } from '../leaf-question.js';
import type { PathCandidate } from './candidate.js';

/** `not-covered`: no source vouches for the leaf. `not-checked`: the client has no leaf status. */
export type LeafVerdict = 'good' | 'not-covered' | 'not-checked';

/** All that a valid path is judged by. */
export interface Rules {
  readonly state: ClosureState;
  /** `missing` if the state has leaf status that is wanted and not at hand. */
  readonly leaves?: LeafStatus | 'missing' | undefined;
  /** Refuses a leaf that is not `good`. */
  readonly strict?: boolean | undefined;
}

export interface PathAuthorization extends Authorization<PathCandidate> {
  readonly leafStatus: LeafVerdict;
}

const answers = new WeakMap<LeafStatus, WeakMap<PathCandidate, LeafAnswer>>();

export function answerFor(leaves: LeafStatus, candidate: PathCandidate): LeafAnswer {
  const known = answers.get(leaves) ?? answers.set(leaves, new WeakMap()).get(leaves)!;
  let answer = known.get(candidate);
  if (!answer)
    known.set(candidate, (answer = leaves.ask(questionAbout(candidate.path[0]!, candidate.path[1]!))));
  return answer;
}

/** A leaf's subject may be empty. */
function nameOf({ leaf, path }: PathCandidate): string {
  return printable(leaf.dnsNames[0] ?? path[0]!.name, 120);
}

function checkLeaf(
  { leaves, strict }: Rules,
  { candidate, pid, horizon: lineageHorizon }: Authorization<PathCandidate>,
  now: number,
): PathAuthorization {
  const answer = typeof leaves === 'object' ? answerFor(leaves, candidate) : undefined;
  const horizon = Math.min(lineageHorizon, answer?.horizon ?? Infinity);
  const refuse = (reason: Reason, message: (leaf: string) => string): Rejection =>
    new Rejection(reason, message(`the leaf "${nameOf(candidate)}"`), {
      pid,
      lineage: namesOf(candidate),
      horizon: new Date(horizon),
    });
  if (leaves === 'missing')
    throw refuse('horizon-expired', (leaf) => `the status of ${leaf} is missing from the state folder; sync`);
  if (answer?.revokedBy)
    throw refuse(
      'leaf-revoked',
      (leaf) => `${leaf} was revoked (${answer.revokedBy}); the origin must serve another`,
    );
  if (now > horizon) {
    const lapse = `ran out at ${formatTime(horizon)} (source "${answer!.lapsing}")`;
    throw refuse('horizon-expired', (leaf) => `the status of ${leaf} ${lapse}; sync to get a newer one`);
  }
  if (answer?.covered) return { candidate, pid, horizon, leafStatus: 'good' };
  if (strict) {
    const advice = "the publisher must add its issuer's CRL, or this client be synced with --leaf-status";
    throw refuse(
      'leaf-not-covered',
      (leaf) => `no source vouches for ${leaf}, and the setting is strict; ${advice}`,
    );
  }
  return { candidate, pid, horizon, leafStatus: answer ? 'not-covered' : 'not-checked' };
}

/** The lineage, by the selector if there is one and else by derivation, and only then the leaf. */
export function authorizePath(
  rules: Rules,
  candidates: readonly PathCandidate[],
  selector: Uint8Array | undefined,
  now: number,
): PathAuthorization {
  const { state } = rules;
  const lineage = selector
    ? verifyWarm(state, selector, candidates, now)
    : verifyDerived(state, candidates, now);
  return checkLeaf(rules, lineage, now);
}

/** Judges a path that was valid when it was built, against the rules and the time now. */
export function recheckPath(
  rules: Rules,
  candidate: PathCandidate,
  now: number,
): PathAuthorization | Rejection {
  const lapsed = candidate.path.find((certificate) => !certificate.isValidAt(now));
  if (lapsed)
    return new Rejection('baseline-failed', `"${lapsed.name}" is no longer within its validity period`);
  try {
    return authorizePath(rules, [candidate], undefined, now);
  } catch (error) {
    if (error instanceof Rejection) return error;
    throw error;
  }
}
