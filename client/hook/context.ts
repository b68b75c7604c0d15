import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import type { Judge } from './socket-verifier.js';
import type { Settings } from './settings.js';
import { firstSync, inheritedSettings } from './workers.js';

const FLAG_POLL = 10;

/** What the gates of one thread share: the settings, and the judge once it is loaded. */
export class Guard {
  readonly settings: Settings;
  /** Set once connections can be judged without waiting. */
  judge: Judge | undefined;
  readonly #open: () => Promise<Judge>;
  readonly #follows: boolean;
  #loading: Promise<Judge> | undefined;

  constructor(settings: Settings, open: () => Promise<Judge>) {
    this.settings = settings;
    this.#open = open;
    // The thread that registered follows the feed, and its workers see what it installs.
    this.#follows = settings.feed !== undefined && !inheritedSettings();
    if (this.#follows) setTimeout(() => this.follow(), SECOND).unref();
  }

  /** A failure is not remembered, so the next connection tries again. */
  load(): Promise<Judge> {
    return (this.#loading ??= this.#load().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    }));
  }

  /** Starts to follow the feed, if one is named, without waiting for a connection. */
  follow(): void {
    if (this.#follows)
      this.load().catch((error: unknown) => process.emitWarning(messageOf(error), 'LrplusWarning'));
  }

  /** A short-lived program would never hear of a revocation unless its first connection waited for the feed. */
  async #load(): Promise<Judge> {
    const judge = await this.#open();
    const { feed, interval } = this.settings;
    if (feed) {
      if (this.#follows) judge.state.follow({ feed, interval }, () => firstSync.set());
      const deadline = performance.now() + LIMITS.firstFeedWait;
      while (!firstSync.isSet() && performance.now() < deadline) await sleep(FLAG_POLL, null, { ref: false });
    }
    return (this.judge = judge);
  }
}
