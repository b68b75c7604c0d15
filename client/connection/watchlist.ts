import { type PathCandidate, recheckPath } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { Authorization } from '../../shared/verify/verify.js';

export interface WatchedConnection {
  authorization: Authorization<PathCandidate>;
  /** The state that `authorization` came from. */
  state: ClosureState;
  readonly close: (reason: Rejection) => void;
}

function hasLapsed(
  { authorization: { horizon, candidate }, state }: WatchedConnection,
  now: number,
): boolean {
  return (
    now > horizon ||
    now < state.issuedAt - LIMITS.clockSkew ||
    !candidate.path.every((certificate) => certificate.isValidAt(now))
  );
}

/** The open connections of one state. Each stays open only while its own lineage stays authorized. */
export class Watchlist {
  readonly #open = new Set<WatchedConnection>();
  readonly #tick: () => void;
  #timer: NodeJS.Timeout | undefined;

  /** `tick` is called at intervals while anything is open, and should lead to `review`. */
  constructor(tick: () => void) {
    this.#tick = tick;
  }

  add(watched: WatchedConnection): void {
    this.#open.add(watched);
    this.#timer ??= setInterval(() => {
      if (this.#open.size > 0) return this.#tick();
      clearInterval(this.#timer);
      this.#timer = undefined;
    }, LIMITS.stateCheckInterval).unref();
  }

  remove(watched: WatchedConnection): void {
    this.#open.delete(watched);
  }

  review(state: ClosureState, now: number): void {
    for (const watched of this.#open) this.check(watched, state, now);
  }

  check(watched: WatchedConnection, state: ClosureState, now: number): void {
    if ((watched.state === state && !hasLapsed(watched, now)) || !this.#open.has(watched)) return;
    const outcome = recheckPath(state, watched.authorization.candidate, now);
    if (outcome instanceof Rejection) {
      this.remove(watched);
      watched.close(outcome);
    } else {
      watched.authorization = outcome;
      watched.state = state;
    }
  }
}
