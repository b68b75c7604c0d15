import {
  authorizePath,
  type PathAuthorization,
  recheckPath,
  type Rules,
} from '../../certs/path/authorize.js';
import { NoIssuer } from '../../certs/path/build.js';
import { anchorsFrom, type PathCandidate } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/feed/layout.js';
import { checkClock } from '../../shared/verify/verify.js';
import { Baseline, type ChainRequest } from '../baseline/baseline.js';
import type { InstalledIntermediates } from '../store/intermediates.js';
import type { LiveState } from '../store/live-state.js';

export interface AuthorizedPath {
  readonly authorization: PathAuthorization;
  /** What `authorization` came from. */
  readonly rules: Rules;
}

function sameRoots(a: RootCertificates, b: RootCertificates): boolean {
  return a === b || (a.size === b.size && [...a.keys()].every((id) => b.has(id)));
}

/** Judges chains by a live state and a clock. No cache stands in for the check against either. */
export class Verifier {
  readonly live: LiveState;
  readonly now: () => number;
  #cached:
    | { roots: RootCertificates; intermediates: InstalledIntermediates | undefined; baseline: Baseline }
    | undefined;

  constructor(live: LiveState, now: () => number) {
    this.live = live;
    this.now = now;
  }

  /** Baseline validation, then closure: by the selector if there is one, else by derivation. */
  async judgeChain(request: Omit<ChainRequest, 'at'>, selector?: Uint8Array): Promise<AuthorizedPath> {
    const at = this.now();
    // A wrong clock would otherwise show up as a puzzling validity failure.
    checkClock(this.live.current(), at);
    const candidates = await this.#baseline()
      .validate({ ...request, at })
      .catch((error: unknown) => {
        throw error instanceof NoIssuer ? this.#advise(error, selector !== undefined) : error;
      });
    return this.judgePaths(candidates, selector, at);
  }

  /** An origin that names a lineage and sends its leaf alone takes the issuer to be in the client's state. */
  #advise({ message }: NoIssuer, hasSelector: boolean): Rejection {
    if (!this.live.inForce.intermediates) {
      const advice = `if the server leaves it out, "lrplus sync --intermediates" installs those of the view`;
      return new NoIssuer('baseline-failed', `${message}; ${advice}`);
    }
    const advice = "sync, or ask the publisher to add that CA's certificate";
    return new NoIssuer(hasSelector ? 'unknown-lineage' : 'baseline-failed', `${message}; ${advice}`);
  }

  judgePaths(
    candidates: readonly PathCandidate[],
    selector: Uint8Array | undefined,
    at: number,
  ): AuthorizedPath {
    const rules = this.live.inForce;
    return { rules, authorization: authorizePath(rules, candidates, selector, at) };
  }

  /** Judges a path that was authorized earlier, by the state and the time now. */
  recheck(candidate: PathCandidate): PathAuthorization | Rejection {
    this.live.current();
    return recheckPath(this.live.inForce, candidate, this.now());
  }

  /** For a resumed session, which shows no certificate: the path that was verified for it stands in. */
  judgeResumed(candidate: PathCandidate, selector?: Uint8Array): AuthorizedPath {
    const refusal = this.recheck(candidate);
    if (refusal instanceof Rejection) throw refusal;
    return this.judgePaths([candidate], selector, this.now());
  }

  /** A baseline and its caches last as long as the root set and the installed intermediates. */
  #baseline(): Baseline {
    const cached = this.#cached;
    const { roots, intermediates } = this.live.inForce;
    const baseline =
      cached && cached.intermediates === intermediates && sameRoots(cached.roots, roots)
        ? cached.baseline
        : new Baseline(anchorsFrom(roots), intermediates);
    this.#cached = { roots, intermediates, baseline };
    return baseline;
  }
}
