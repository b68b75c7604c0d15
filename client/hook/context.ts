import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import type { SocketVerifier } from './socket-verifier.js';
import type { Settings } from './settings.js';
import { firstSync, inheritedSettings } from './workers.js';

const FIRST_SYNC_POLL_INTERVAL = 10;

/** The settings and the lazily loaded verifier that all gates of one thread share. */
export class HookContext {
  readonly settings: Settings;
  /** Set once the verifier is loaded and the wait for the first sync is over. */
  verifier: SocketVerifier | undefined;
  readonly #open: () => Promise<SocketVerifier>;
  readonly #followsFeed: boolean;
  #loading: Promise<SocketVerifier> | undefined;

  constructor(settings: Settings, open: () => Promise<SocketVerifier>) {
    this.settings = settings;
    this.#open = open;
    // Only the thread that registered follows the feed. Its workers read the updates from the state folder.
    this.#followsFeed = settings.feed !== undefined && !inheritedSettings;
    if (this.#followsFeed) setTimeout(() => this.follow(), SECOND).unref();
  }

  /** Loads the verifier once. A failure is not cached, so the next connection tries again. */
  load(): Promise<SocketVerifier> {
    this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    });
    return this.#loading;
  }

  /** Starts to follow the feed, if there is one, without waiting for the first connection. */
  follow(): void {
    if (this.#followsFeed)
      this.load().catch((error: unknown) => process.emitWarning(messageOf(error), 'LrplusWarning'));
  }

  async #load(): Promise<SocketVerifier> {
    const verifier = await this.#open();
    const { feed, interval } = this.settings;
    if (feed) {
      if (this.#followsFeed) verifier.state.follow({ feed, interval }, () => firstSync.set());
      // The first connection waits for the first sync, or a short-lived program would never see a revocation.
      const deadline = performance.now() + LIMITS.firstFeedWait;
      while (!firstSync.isSet() && performance.now() < deadline)
        await sleep(FIRST_SYNC_POLL_INTERVAL, null, { ref: false });
    }
    this.verifier = verifier;
    return verifier;
  }
}
