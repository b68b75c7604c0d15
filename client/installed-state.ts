import { EventEmitter } from 'node:events';
import { toError } from '../shared/base/errors.js';
import { MINUTE } from '../shared/base/limits.js';
import { repeat } from '../shared/io/repeat.js';
import { StateFolder } from './store/folder.js';
import { type FeedOptions, syncFolder, type SyncResult } from './store/sync.js';
import { Trust } from './trust.js';

export interface StateOptions {
  /** The clock, in milliseconds since 1970. */
  readonly now?: (() => number) | undefined;
}

export interface FollowOptions extends FeedOptions {
  /** Milliseconds between polls. */
  readonly interval?: number | undefined;
}

export interface StateEvents {
  /** A newer epoch is in force. */
  update: [];
  /** A background sync failed, or the folder is damaged. The state in force stays, until its horizons. */
  warning: [error: Error];
}

/** A state folder, open. It notices updates that other processes install. */
export class InstalledState extends EventEmitter<StateEvents> {
  /** @internal */
  readonly trust: Trust;
  readonly #folder: StateFolder;

  /** @internal */
  constructor(folder: string, { now = Date.now }: StateOptions) {
    super();
    this.#folder = new StateFolder(folder);
    this.trust = new Trust(this.#folder, now, {
      update: () => this.emit('update'),
      warning: (error) => this.#warn(error),
    });
  }

  get view(): string {
    return this.trust.current().view;
  }

  get epoch(): number {
    return this.trust.current().epoch;
  }

  /** The `profid`, in hex. */
  get profileId(): string {
    return this.trust.current().profile;
  }

  #warn(error: Error): void {
    if (!this.emit('warning', error)) process.emitWarning(error.message, 'LrplusWarning');
  }

  /** Catches up with a feed under the pinned key. Connections that the update refuses are closed before it resolves. */
  async sync(options: FeedOptions): Promise<SyncResult> {
    const result = await syncFolder(this.#folder, { ...options, at: new Date(this.trust.now()) });
    this.trust.current();
    return result;
  }

  /** Syncs now and then at intervals, until the returned function is called. It does not keep the process alive. */
  follow({ interval = MINUTE, ...options }: FollowOptions): () => void {
    const stop = (): void => controller.abort();
    const controller = new AbortController();
    const { signal } = controller;
    repeat(
      interval,
      signal,
      () => this.sync({ ...options, signal }),
      (error) => this.#warn(toError(error)),
      0,
    );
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
export function trustOf(state: InstalledState): Trust {
  if (state instanceof InstalledState) return state.trust;
  throw new TypeError('"state" must be what openState() resolved to');
}
