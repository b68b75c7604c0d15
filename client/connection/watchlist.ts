import { type PathAuthorization, recheckPath, type Rules } from '../../certs/path/authorize.js';
import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

export interface WatchedConnection {
  authorization: PathAuthorization;
  /** The installed state that `authorization` was verified against. */
  rules: Rules;
  readonly close: (reason: Rejection) => void;
}

/** Whether `now` is outside the period for which the connection's authorization holds. */
function isOutOfDate({ authorization, rules }: WatchedConnection, now: number): boolean {
  return (
    now > authorization.horizon ||
    now < rules.state.issuedAt - LIMITS.clockSkew ||
    !authorization.candidate.path.every((certificate) => certificate.isValidAt(now))
  );
}

/** Tracks the open connections of one installed state, and closes each when its lineage is no longer authorized. */
export class Watchlist {
  readonly #open = new Set<WatchedConnection>();
  readonly #tick: () => void;
  #timer: NodeJS.Timeout | undefined;

  /** `tick` is called at intervals while any connection is open, and should call `review`. */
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

  review(rules: Rules, now: number): void {
    for (const watched of this.#open) this.check(watched, rules, now);
  }

  check(watched: WatchedConnection, rules: Rules, now: number): void {
    if ((watched.rules === rules && !isOutOfDate(watched, now)) || !this.#open.has(watched)) return;
    const outcome = recheckPath(rules, watched.authorization.candidate, now);
    if (outcome instanceof Rejection) {
      this.remove(watched);
      watched.close(outcome);
    } else {
      watched.authorization = outcome;
      watched.rules = rules;
    }
  }
}
