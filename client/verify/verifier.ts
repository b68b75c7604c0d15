import { anchorsFrom, type PathCandidate, recheckPath } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/feed/layout.js';
import type { ClosureState } from '../../shared/state/state.js';
import { type Authorization, checkClock, verifyDerived, verifyWarm } from '../../shared/verify/verify.js';
import { Baseline, type ChainRequest } from '../baseline/baseline.js';
import type { LiveState } from '../store/live-state.js';

export interface AuthorizedPath {
  readonly authorization: Authorization<PathCandidate>;
  /** The state that `authorization` came from. */
  readonly state: ClosureState;
}

function sameRoots(a: RootCertificates, b: RootCertificates): boolean {
  return a === b || (a.size === b.size && [...a.keys()].every((id) => b.has(id)));
}

/** Judges chains by a live state and a clock. No cache stands in for the check against either. */
export class Verifier {
  readonly live: LiveState;
  readonly now: () => number;
  #cached: { readonly roots: RootCertificates; readonly baseline: Baseline } | undefined;

  constructor(live: LiveState, now: () => number) {
    this.live = live;
    this.now = now;
  }

  /** Baseline validation, then closure: by the selector if there is one, else by derivation. */
  async judgeChain(request: Omit<ChainRequest, 'at'>, selector?: Uint8Array): Promise<AuthorizedPath> {
    const at = this.now();
    // A wrong clock would otherwise show up as a puzzling validity failure.
    checkClock(this.live.current(), at);
    return this.judgePaths(await this.#baseline().validate({ ...request, at }), selector, at);
  }

  judgePaths(
    candidates: readonly PathCandidate[],
    selector: Uint8Array | undefined,
    at: number,
  ): AuthorizedPath {
    const { state } = this.live.inForce;
    return {
      state,
      authorization: selector
        ? verifyWarm(state, selector, candidates, at)
        : verifyDerived(state, candidates, at),
    };
  }

  /** Judges a path that was authorized earlier, by the state and the time now. */
  recheck(candidate: PathCandidate): Authorization<PathCandidate> | Rejection {
    return recheckPath(this.live.current(), candidate, this.now());
  }

  /** For a resumed session, which shows no certificate: the path that was verified for it stands in. */
  judgeAgain(candidate: PathCandidate, selector?: Uint8Array): AuthorizedPath {
    const refusal = this.recheck(candidate);
    if (refusal instanceof Rejection) throw refusal;
    return this.judgePaths([candidate], selector, this.now());
  }

  /** A baseline and its caches last as long as the root set. */
  #baseline(): Baseline {
    const [cached, { roots }] = [this.#cached, this.live.inForce];
    const baseline =
      cached && sameRoots(cached.roots, roots) ? cached.baseline : new Baseline(anchorsFrom(roots));
    this.#cached = { roots, baseline };
    return baseline;
  }
}
