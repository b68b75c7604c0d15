import { messageOf } from '../../shared/base/errors.js';
import { SECOND } from '../../shared/base/limits.js';
import { clearTimeout, setTimeout } from '../../shared/io/timers.js';
import { logWarning } from '../notice.js';
import type { Settings } from './settings.js';
import type { SocketVerifier } from './socket-verifier.js';
import { isInherited } from './workers.js';

/** The settings and the lazily loaded verifier that all gates of one thread share. */
export class HookContext {
  readonly settings: Settings;
  /** Set once the verifier has state, and the wait for the first poll is over. */
  verifier: SocketVerifier | undefined;
  readonly #open: () => Promise<SocketVerifier>;
  readonly #timer: NodeJS.Timeout;
  #opening: Promise<SocketVerifier> | undefined;

  constructor(settings: Settings, open: () => Promise<SocketVerifier>) {
    this.settings = settings;
    this.#open = open;
    this.#timer = setTimeout(() => this.follow(), SECOND).unref();
  }

  /** Keeps settings that have been replaced from starting to follow their feed. */
  retire(): void {
    clearTimeout(this.#timer);
  }

  /** Resolves once connections can be verified. Report-only mode does not wait for a poll if it has any state. */
  async load(): Promise<SocketVerifier> {
    const verifier = await this.#opened();
    await verifier.state.updater.ready(this.settings.feed !== undefined && !this.settings.reportOnly);
    this.verifier = verifier;
    return verifier;
  }

  /** Starts to follow the feed, if there is one. A worker does that only at its first connection. */
  follow(): void {
    if (this.settings.feed === undefined || isInherited(this.settings)) return;
    this.#opened().catch((error: unknown) =>
      logWarning(`the feed is not being followed yet: ${messageOf(error)}`),
    );
  }

  /** Opens the verifier once. A failure is not cached, so the next connection tries again. */
  #opened(): Promise<SocketVerifier> {
    this.#opening ??= this.#open().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }
}
