import { EventEmitter } from 'node:events';
import { LIMITS } from '../shared/base/limits.js';
import { quoted } from '../shared/base/text.js';
import { clearInterval, setInterval } from '../shared/io/timers.js';
import { ConnectionContext } from './connection/context.js';
import { warnOnce } from './connection/warn.js';
import { logRecovery, logWarning } from './notice.js';
import { StateFolder } from './store/folder.js';
import { LiveState } from './store/live-state.js';
import { checkSource } from './store/full-check.js';
import { feedOf, type StateSource } from './store/source.js';
import type { PinRecord } from './store/pin.js';
import type { FeedOptions, SyncResult } from './store/sync.js';
import { sourcesInUse } from './store/time-warnings.js';
import { type FollowOptions, Updater } from './store/updater.js';
import { Verifier } from './verify/verifier.js';

export interface StateOptions extends StateSource, Omit<FollowOptions, 'feed'> {
  /** Returns the current time, in milliseconds since 1970. The default is `Date.now`. */
  readonly now?: (() => number) | undefined;
}

export interface StateEvents {
  /** A newer epoch is in force. */
  update: [];
  /** A background sync failed, a source is about to expire, or the folder is damaged. The current state stays in force. */
  warning: [error: Error];
}

/** The verified state of one view. It notices updates that other processes install in its state folder. */
export class InstalledState extends EventEmitter<StateEvents> {
  /** @internal */
  readonly context: ConnectionContext;
  /** @internal */
  readonly live: LiveState;
  /** @internal */
  readonly updater: Updater;
  /** @internal Whether warnings go to stderr even if the program listens for them. */
  alwaysLogs = false;
  /** @internal Is called when the rules or the status of the syncs change. */
  onChange: (() => void) | undefined;
  #isFailureLogged = false;

  /** @internal With a `pin`, the folder is optional, and there may be no state until a feed is followed. */
  constructor(folder: StateFolder | undefined, pin?: PinRecord, now: () => number = Date.now) {
    super();
    this.live = new LiveState(folder, pin, {
      update: (rules, isNewEpoch) => {
        this.context.checkAll(rules, now());
        this.onChange?.();
        if (isNewEpoch) process.nextTick(() => this.emit('update'));
      },
      warning: (error, consequence) => this.#warn(error, consequence),
    });
    this.updater = new Updater(this.live, {
      now,
      warning: (error, consequence) => this.#warn(error, consequence),
      status: () => this.#onStatus(),
    });
    this.context = new ConnectionContext(new Verifier(this.live, now));
    this.live.refresh();
  }

  /** @internal The absolute path of the state folder, if there is one. */
  get folder(): string | undefined {
    return this.live.folder?.location;
  }

  get view(): string {
    return this.live.current().view;
  }

  get epoch(): number {
    return this.live.current().epoch;
  }

  /** The id of the state's profile (the paper's `profid`), in hex. */
  get profileId(): string {
    return this.live.current().profile;
  }

  /** When the publisher signed the state. */
  get issuedAt(): Date {
    return new Date(this.live.current().issuedAt);
  }

  /** The earliest horizon of the state's sources. After it, connections that depend on that source are refused. */
  get horizon(): Date {
    const sources = sourcesInUse(this.live.current(), Boolean(this.live.inForce.leaves));
    return new Date(
      [...sources.values()].reduce((earliest, { horizon }) => Math.min(earliest, horizon), Infinity),
    );
  }

  /** When this program last confirmed that it has the feed's newest state. A separate `lrplus sync` does not count. */
  get lastSync(): Date | undefined {
    const { lastSync } = this.updater.status;
    return lastSync === undefined ? undefined : new Date(lastSync);
  }

  /** Why the state may be out of date: the latest sync failed, or the folder that supplies the state is damaged. */
  get lastError(): Error | undefined {
    this.live.refresh();
    return this.updater.status.lastError ?? this.live.folderError;
  }

  #warn(error: Error, consequence?: string): void {
    if (this.emit('warning', error) && !this.alwaysLogs) return;
    const isLogged = logWarning(consequence ? `${consequence}: ${error.message}` : error.message);
    this.#isFailureLogged ||= isLogged && error === this.updater.status.lastError;
  }

  #onStatus(): void {
    this.onChange?.();
    const { lastSync, lastError } = this.updater.status;
    if (this.#isFailureLogged && lastSync !== undefined && !lastError)
      this.#isFailureLogged = !logRecovery(`the state is current again, at epoch ${this.epoch}`);
  }

  /** Installs the feed's newest state. Open connections that it refuses are closed before the promise resolves. */
  sync(options: FeedOptions): Promise<SyncResult> {
    return this.updater.sync(options);
  }

  /**
   * Syncs at once and then at intervals, until the returned function is called or `signal` aborts. Neither the timer nor
   * a download keeps the process alive. If the state folder cannot be written, the state is kept in memory.
   * `onPolled` is called after each poll, even one that fails.
   */
  follow(options: FollowOptions, onPolled?: () => void): () => void {
    return this.updater.follow(options, onPolled);
  }
}

/** @internal Keeps the process alive until `work` settles, which polls and the wait for them do not. */
export function keepingAlive<T>(work: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, LIMITS.timer);
  return work.finally(() => clearInterval(timer));
}

/**
 * Opens a folder that `sync` has installed state in. With a `feed`, it instead follows that feed until `signal` aborts,
 * and resolves after the first poll. The folder is then an optional cache, and the call rejects only if no state comes.
 */
export function openState(folder: string | undefined, options?: StateOptions): Promise<InstalledState>;
export function openState(
  options: StateOptions & { readonly state?: string | undefined },
): Promise<InstalledState>;
export async function openState(
  first: string | undefined | (StateOptions & { readonly state?: string | undefined }),
  second?: StateOptions,
): Promise<InstalledState> {
  const all = typeof first === 'object' ? { ...first, ...second } : { state: first, ...second };
  const { state: path, now, feed, publisher, view, interval, timeout, signal, ...others } = all;
  const unused = feed === undefined ? { ...others, interval, timeout, signal } : others;
  for (const [name, value] of Object.entries(unused))
    if (value !== undefined)
      warnOnce(`openState ignores the option ${quoted(name)}${name in others ? '' : ' without a feed'}`);
  const folder = path === undefined ? undefined : new StateFolder(path);
  const state = new InstalledState(folder, checkSource(path, { feed, publisher, view }, folder), now);
  if (feed === undefined) return state;

  const stop = state.follow({ feed: feedOf(feed), interval, timeout, signal });
  try {
    await keepingAlive(state.updater.ready(true));
    return state;
  } catch (error) {
    stop();
    signal?.throwIfAborted();
    throw error;
  }
}

/** @internal */
export function contextOf(state: InstalledState): ConnectionContext {
  if (state instanceof InstalledState) return state.context;
  throw new TypeError('"state" must be what openState() resolved to');
}
