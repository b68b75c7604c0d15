import { InputError, toError, UpdateError } from '../../shared/base/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../shared/base/limits.js';
import { formatTime } from '../../shared/base/time.js';
import type { FeedSource } from '../../shared/feed/source.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { repeat } from '../../shared/io/repeat.js';
import { clearTimeout, monotonicNow, setTimeout, sleep } from '../../shared/io/timers.js';
import { lastHorizon } from '../../shared/state/state.js';
import type { LiveState } from './live-state.js';
import { type FeedOptions, syncFrom, type SyncResult } from './sync.js';

export interface FollowOptions extends FeedOptions {
  /** The time between polls, in milliseconds. The default is one minute. */
  readonly interval?: number | undefined;
}

/** How a program's syncs are going. */
export interface SyncStatus {
  readonly lastSync?: number | undefined;
  /** Why the latest sync failed or is overdue. It is undefined once a sync has succeeded. */
  readonly lastError?: Error | undefined;
  /** Whether the feed has answered the sync that is under way. */
  readonly isDownloading?: boolean | undefined;
}

export interface UpdaterListener {
  now(): number;
  /** `consequence` says what the error means for connections, if the error's own message does not. */
  warning(error: Error, consequence?: string): void;
  status(): void;
}

const WAIT_STEP = 20;

/** Keeps a running program's state current, and knows how that is going. */
export class Updater {
  status: SyncStatus = {};
  /** In a worker, asks the registering thread for its state. A poll uses the feed only if that resolves to false. */
  askOtherThread: (() => Promise<boolean>) | undefined;
  readonly #live: LiveState;
  readonly #listener: UpdaterListener;
  /** The options of each call to `follow` that has not been stopped. */
  readonly #follows = new Set<FollowOptions>();
  #lastWarnings: readonly string[] = [];
  #step: Promise<void> | undefined;

  constructor(live: LiveState, listener: UpdaterListener) {
    this.#live = live;
    this.#listener = listener;
  }

  /** The options of the latest call to `follow` that has not been stopped. */
  get following(): FollowOptions | undefined {
    return [...this.#follows].at(-1);
  }

  async sync(options: FeedOptions, isPoll = false): Promise<SyncResult> {
    const live = this.#live;
    try {
      const source = this.#noticingAnswers(openFeed(options.feed, { ...options, background: isPoll }));
      const at = new Date(this.#listener.now());
      const result = await syncFrom(source, { folder: live.folder, live, isPoll }, { ...options, at });
      this.#setStatus({ lastSync: this.#listener.now() });
      return result;
    } catch (error) {
      const lastError = options.signal?.aborted ? this.status.lastError : toError(error);
      this.#setStatus({ lastSync: this.status.lastSync, lastError });
      throw error;
    }
  }

  #noticingAnswers(feed: FeedSource): FeedSource {
    return {
      ...feed,
      read: async (...request) => {
        const download = await feed.read(...request);
        if (!this.status.isDownloading) this.#setStatus({ ...this.status, isDownloading: true });
        return download;
      },
    };
  }

  #setStatus(status: SyncStatus): void {
    this.status = status;
    this.#listener.status();
  }

  /** Polls at once and then at intervals, until the returned function is called or `signal` aborts. */
  follow(given: FollowOptions, onPolled?: () => void): () => void {
    const controller = new AbortController();
    const { signal } = controller;
    const options = { ...given, signal, interval: given.interval ?? MINUTE };
    const stop = (): void => {
      controller.abort();
      this.#follows.delete(options);
      this.#live.isFollowing = this.#follows.size > 0;
    };
    repeat(
      options.interval,
      signal,
      () => this.#poll(options).finally(onPolled),
      (error) => this.#reportFailure(toError(error)),
      0,
    );
    this.#follows.add(options);
    this.#live.isFollowing = true;
    if (given.signal?.aborted) stop();
    given.signal?.addEventListener('abort', stop, { once: true, signal });
    return stop;
  }

  /** Polls once. While there is no state at all, an unreachable feed is tried again sooner than the interval says. */
  async #poll(options: FeedOptions & { signal: AbortSignal; interval: number }): Promise<void> {
    const { signal, interval } = options;
    for (let pause = SECOND / 4; !(await this.askOtherThread?.()); pause *= 2) {
      try {
        return await this.#syncAndWarn(options);
      } catch (error) {
        if (this.#live.holdings.installed || !(error instanceof InputError) || signal.aborted) throw error;
        this.#reportFailure(error);
      }
      await sleep(Math.min(pause, interval, LIMITS.firstStateRetry), null, { ref: false, signal });
    }
  }

  async #syncAndWarn(options: FeedOptions): Promise<void> {
    const limit = this.#hasPolled ? LIMITS.slowPoll : LIMITS.firstFeedWait;
    const overdue = setTimeout(() => {
      const lastError = this.#overdueError(options, limit);
      this.#setStatus({ ...this.status, lastError });
      this.#reportFailure(lastError);
    }, limit).unref();
    const { warnings } = await this.sync(options, true).finally(() => clearTimeout(overdue));
    for (const warning of new Set(warnings))
      if (!this.#lastWarnings.includes(warning)) this.#listener.warning(new Error(warning));
    this.#lastWarnings = warnings;
  }

  get #hasPolled(): boolean {
    return this.status.lastSync !== undefined || this.status.lastError !== undefined;
  }

  #overdueError({ feed }: FeedOptions, limit: number): InputError {
    const problem = this.status.isDownloading ? 'is still being downloaded' : 'has not answered';
    return new InputError(`the feed ${feed} ${problem} after ${limit / SECOND} s`, 'no-connection');
  }

  #reportFailure(error: Error): void {
    const state = this.#live.holdings.installed?.verified.state;
    this.#listener.warning(
      error,
      state
        ? `the state could not be refreshed, so revocations after epoch ${state.epoch} (issued at ${formatTime(state.issuedAt)}) may not be enforced`
        : 'there is no state yet, so no connection can be verified',
    );
  }

  /**
   * Resolves once there is state to verify a connection against, and rejects if none comes in time. With `awaitsPoll`,
   * it also waits for the first poll, or a short-lived program would never see a revocation. A poll that is overdue
   * counts as failed. The wait does not keep the process alive.
   */
  async ready(awaitsPoll: boolean): Promise<void> {
    const started = monotonicNow();
    for (; ; await this.#nextStep()) {
      const state = this.#live.holdings.installed?.verified.state;
      const { following } = this;
      const { lastError, isDownloading } = this.status;
      const waited = monotonicNow() - started;
      const mayArrive = isDownloading && waited < LIMITS.firstDownloadWait;
      const isOver = !following || waited > LIMITS.firstStateWait;
      if (state) {
        const awaitsRenewal = mayArrive && this.#listener.now() > lastHorizon(state);
        if (!awaitsPoll || ((this.#hasPolled || isOver) && !awaitsRenewal)) return;
      } else if (!mayArrive && (isOver || lastError instanceof UpdateError)) {
        const cause =
          lastError ??
          (following
            ? this.#overdueError(following, LIMITS.firstStateWait)
            : new InputError(
                'it follows no feed, and has no state folder with a state in it; give "register" a feed',
              ));
        const message = `lrplus has no state to verify connections against: ${cause.message}`;
        throw new InputError(message, 'no-state', { cause });
      }
    }
  }

  /** All waiting connections share one timer. Another process may fill the folder in the meantime. */
  #nextStep(): Promise<void> {
    this.#step ??= sleep(WAIT_STEP, null, { ref: false }).then(() => {
      this.#step = undefined;
      this.#live.refresh();
    });
    return this.#step;
  }
}
