import { EventEmitter } from 'node:events';
import path from 'node:path';
import { toError } from '../shared/base/errors.js';
import { MINUTE } from '../shared/base/limits.js';
import { repeat } from '../shared/io/repeat.js';
import { ConnectionContext } from './connection/context.js';
import { StateFolder } from './store/folder.js';
import { LiveState } from './store/live-state.js';
import { type FeedOptions, syncFolder, type SyncResult } from './store/sync.js';
import { timeWarnings } from './store/time-warnings.js';
import { Verifier } from './verify/verifier.js';

export interface StateOptions {
  /** Returns the current time, in milliseconds since 1970. The default is `Date.now`. */
  readonly now?: (() => number) | undefined;
}

export interface FollowOptions extends FeedOptions {
  /** The time between polls, in milliseconds. The default is one minute. */
  readonly interval?: number | undefined;
}

export interface StateEvents {
  /** A newer epoch is in force. */
  update: [];
  /** A background sync failed, a source is about to expire, or the folder is damaged. The current state stays in force. */
  warning: [error: Error];
}

/** An open state folder. It notices updates that other processes install. */
export class InstalledState extends EventEmitter<StateEvents> {
  /** @internal */
  readonly context: ConnectionContext;
  /** @internal */
  readonly folder: string;
  readonly #folder: StateFolder;
  readonly #live: LiveState;

  /** @internal */
  constructor(folder: string, { now = Date.now }: StateOptions) {
    super();
    this.folder = path.resolve(folder);
    this.#folder = new StateFolder(folder);
    this.#live = new LiveState(this.#folder, {
      update: (rules, isNewEpoch) => {
        this.context.checkAll(rules, now());
        if (isNewEpoch) process.nextTick(() => this.emit('update'));
      },
      warning: (error) => this.#warn(error),
    });
    this.context = new ConnectionContext(new Verifier(this.#live, now));
  }

  get view(): string {
    return this.#live.current().view;
  }

  get epoch(): number {
    return this.#live.current().epoch;
  }

  /** The id of the state's profile (the paper's `profid`), in hex. */
  get profileId(): string {
    return this.#live.current().profile;
  }

  #warn(error: Error): void {
    if (!this.emit('warning', error)) process.emitWarning(error.message, 'LrplusWarning');
  }

  /** Installs the feed's newest state. Open connections that it refuses are closed before the promise resolves. */
  async sync(options: FeedOptions): Promise<SyncResult> {
    const result = await syncFolder(this.#folder, { ...options, at: new Date(this.context.verifier.now()) });
    this.#live.current();
    return result;
  }

  /**
   * Syncs at once and then at intervals, until the returned function is called or `signal` aborts. The timer does not
   * keep the process alive. `onPolled` is for `lrplus/register`, and is called after each sync, even one that fails.
   */
  follow({ interval = MINUTE, ...options }: FollowOptions, onPolled?: () => void): () => void {
    const stop = (): void => controller.abort();
    const controller = new AbortController();
    const { signal } = controller;
    let lastWarning: string | undefined;
    const poll = async (): Promise<void> => {
      await this.sync({ ...options, signal }).finally(onPolled);
      const state = this.#live.current();
      const [warning] = timeWarnings(state, this.context.verifier.now(), Boolean(this.#live.inForce.leaves));
      if (warning && warning !== lastWarning) this.#warn(new Error(warning));
      lastWarning = warning;
    };
    repeat(interval, signal, poll, (error) => this.#warn(toError(error)), 0);
    if (options.signal?.aborted) stop();
    options.signal?.addEventListener('abort', stop, { once: true, signal });
    return stop;
  }
}

/** Opens a folder that `sync` has installed state in. */
export async function openState(folder: string, options: StateOptions = {}): Promise<InstalledState> {
  return new InstalledState(folder, options);
}

/** @internal */
export function contextOf(state: InstalledState): ConnectionContext {
  if (state instanceof InstalledState) return state.context;
  throw new TypeError('"state" must be what openState() resolved to');
}
