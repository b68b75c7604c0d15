import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../shared/base/limits.js';
import { HINT_PREFIX } from '../../shared/wire/alpn.js';

const WELL_FORMED = new RegExp(`^${HINT_PREFIX}[\\w-]{64}$`);

/** A hint that the origin does not know may be of a root set that was published since the last poll. */
export class HintPolls {
  readonly #poll: () => Promise<void>;
  readonly #asked = new LRUCache<string, Promise<void>>({ max: LIMITS.cachedLeaves, ttl: LIMITS.hintMemory });
  readonly #waiting = new Map<string, () => void>();
  #known: ReadonlySet<string> = new Set();
  #credit: number = LIMITS.hintPolls;
  #creditedAt = performance.now();

  /** `poll` must not reject. */
  constructor(poll: () => Promise<void>) {
    this.#poll = poll;
  }

  /** Lets go of the handshakes that waited for one of `hints`. A poll that found a profile costs nothing. */
  learn(hints: ReadonlySet<string>): void {
    this.#known = hints;
    for (const [hint, release] of this.#waiting) {
      if (!hints.has(hint)) continue;
      this.#credit++;
      release();
    }
  }

  /** What a handshake with this hint should wait for, if anything. */
  waitFor(hint: string): Promise<void> | undefined {
    if (this.#known.has(hint) || !WELL_FORMED.test(hint)) return undefined;
    const asked = this.#asked.get(hint);
    if (asked || !this.#spend()) return asked;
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
    this.#asked.set(hint, answer);
    return answer;
  }

  #spend(): boolean {
    const now = performance.now();
    this.#credit = Math.min(
      LIMITS.hintPolls,
      this.#credit + (now - this.#creditedAt) / LIMITS.hintPollInterval,
    );
    this.#creditedAt = now;
    if (this.#credit < 1) return false;
    this.#credit--;
    return true;
  }
}
