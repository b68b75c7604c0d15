import {
  authorizePath,
  type PathAuthorization,
  recheckPath,
  type Rules,
} from '../../certs/path/authorize.js';
import { NoIssuer } from '../../certs/path/build.js';
import { anchorsFrom, type PathCandidate } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/attachments/roots.js';
import { Trace } from '../../shared/verify/trace.js';
import { checkClock } from '../../shared/verify/verify.js';
import { Baseline, type ChainRequest, type SearchTrace } from '../baseline/baseline.js';
import type { InstalledIntermediates } from '../store/intermediates.js';
import type { LiveState } from '../store/live-state.js';

export interface AuthorizedPath {
  readonly authorization: PathAuthorization;
  /** The state and leaf status that authorized the path. */
  readonly rules: Rules;
}

/** A trace that also covers the verifier's input and the path search. It describes the last chain verified. */
export class ChainTrace extends Trace implements SearchTrace {
  /** The length of the origin's selector or catalog, if a connection read one. */
  messageBytes = 0;
  selector: Uint8Array | undefined;
  paths: SearchTrace['paths'] = [];
  deadEnds: SearchTrace['deadEnds'] = [];

  restart(selector: Uint8Array | undefined): void {
    this.selector = selector;
    this.lineages = [];
    this.paths = [];
    this.deadEnds = [];
  }
}

function sameRoots(a: RootCertificates, b: RootCertificates): boolean {
  return a === b || (a.size === b.size && [...a.keys()].every((id) => b.has(id)));
}

/** Verifies chains against the installed state and the clock. Both are checked every time, never cached. */
export class Verifier {
  readonly live: LiveState;
  readonly now: () => number;
  /** Set this to trace chain verification. Verify only one chain at a time while it is set. */
  trace: ChainTrace | undefined;
  #cached:
    | { roots: RootCertificates; intermediates: InstalledIntermediates | undefined; baseline: Baseline }
    | undefined;

  constructor(live: LiveState, now: () => number) {
    this.live = live;
    this.now = now;
  }

  /** Runs baseline validation, and then authorizes one of the valid paths. */
  async verifyChain(request: Omit<ChainRequest, 'at'>, selector?: Uint8Array): Promise<AuthorizedPath> {
    const { trace } = this;
    const at = this.now();
    trace?.restart(selector);
    // A wrong clock would otherwise be reported as a certificate that is not yet valid.
    trace?.begin('clock');
    checkClock(this.live.current(), at);
    trace?.begin('baseline');
    const candidates = await this.baseline()
      .validate({ ...request, at }, trace)
      .catch((error: unknown) => {
        throw error instanceof NoIssuer ? this.#withAdvice(error, selector !== undefined) : error;
      });
    const rules = this.live.inForce;
    return { rules, authorization: authorizePath(rules, candidates, selector, at, trace) };
  }

  /**
   * Adds advice to a missing-issuer error. An origin that sends a selector and only its leaf expects the
   * client to have the issuer installed, so in that case the reason is `unknown-lineage`.
   */
  #withAdvice({ message }: NoIssuer, hasSelector: boolean): Rejection {
    if (!this.live.inForce.intermediates) {
      const advice = `if the server does not send it, "lrplus sync --intermediates" installs the view's intermediates`;
      return new NoIssuer('baseline-failed', `${message}; ${advice}`);
    }
    const advice = "sync, or ask the publisher to add that CA's certificate";
    return new NoIssuer(hasSelector ? 'unknown-lineage' : 'baseline-failed', `${message}; ${advice}`);
  }

  /** Checks a previously authorized path against the current state and time. */
  recheck(candidate: PathCandidate): PathAuthorization | Rejection {
    this.live.current();
    return recheckPath(this.live.inForce, candidate, this.now());
  }

  /** A resumed session carries no certificates, so this verifies the path of the original session. */
  verifyResumed(candidate: PathCandidate, selector?: Uint8Array): AuthorizedPath {
    const refusal = this.recheck(candidate);
    if (refusal instanceof Rejection) throw refusal;
    const rules = this.live.inForce;
    return { rules, authorization: authorizePath(rules, [candidate], selector, this.now()) };
  }

  /** The baseline validator. It is replaced, with its caches, when the roots or installed intermediates change. */
  baseline(): Baseline {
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
