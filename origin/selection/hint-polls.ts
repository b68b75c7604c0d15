import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../shared/base/limits.js';
import { HINT_PREFIX } from '../../shared/wire/alpn.js';

const WELL_FORMED = new RegExp(`^${HINT_PREFIX}[\\w-]{64}$`);

/** Polls the feeds, at a limited rate, when a client sends an unknown hint, in case its profile is new. */
export class HintPolls {
  readonly #poll: () => Promise<void>;
  readonly #recentPolls = new LRUCache<string, Promise<void>>({
    max: LIMITS.cachedLeaves,
    ttl: LIMITS.hintMemory,
  });
  readonly #waiting = new Map<string, () => void>();
  #known: ReadonlySet<string> = new Set();
  /** How many polls unknown hints may still trigger. It refills over time, as a token bucket. */
  #credit: number = LIMITS.hintPolls;
  #creditedAt = performance.now();

  /** `poll` must not reject. */
  constructor(poll: () => Promise<void>) {
    this.#poll = poll;
  }

  /**
   * Records the hints that the origin can now serve, and resumes the handshakes that waited for one of them. A poll
   * that found its profile does not count against the rate limit.
   */
  setKnown(hints: ReadonlySet<string>): void {
    this.#known = hints;
    for (const [hint, release] of this.#waiting) {
      if (!hints.has(hint)) continue;
      this.#credit++;
      release();
    }
  }

  /** Returns the poll that a handshake with this hint should wait for, or undefined if it can continue at once. */
  waitFor(hint: string): Promise<void> | undefined {
    if (this.#known.has(hint) || !WELL_FORMED.test(hint)) return undefined;
    const recent = this.#recentPolls.get(hint);
    if (recent || !this.#spendCredit()) return recent;
    const answer = new Promise<void>((resolve) => {
      const release = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(hint);
        resolve();
      };
      const timer = setTimeout(release, LIMITS.hintWait).unref();
      this.#waiting.set(hint, release);
      void this.#poll().then(release);
    });
    this.#recentPolls.set(hint, answer);
    return answer;
  }

  #spendCredit(): boolean {
    const now = performance.now();
    const earned = (now - this.#creditedAt) / LIMITS.hintPollInterval;
    this.#credit = Math.min(LIMITS.hintPolls, this.#credit + earned);
    this.#creditedAt = now;
    if (this.#credit < 1) return false;
    this.#credit--;
    return true;
  }
}
