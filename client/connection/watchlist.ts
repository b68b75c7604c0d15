import { type PathAuthorization, recheckPath, type Rules } from '../../certs/path/authorize.js';
import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

export interface WatchedConnection {
  authorization: PathAuthorization;
  /** What `authorization` came from. */
  rules: Rules;
  readonly close: (reason: Rejection) => void;
}

function hasLapsed(
  { authorization: { horizon, candidate }, rules: { state } }: WatchedConnection,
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

  review(rules: Rules, now: number): void {
    for (const watched of this.#open) this.check(watched, rules, now);
  }

  check(watched: WatchedConnection, rules: Rules, now: number): void {
    if ((watched.rules === rules && !hasLapsed(watched, now)) || !this.#open.has(watched)) return;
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
