import type { Rules } from '../../certs/path/authorize.js';
import type { Parts } from '../../shared/attachments/attachment.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { SECOND } from '../../shared/base/limits.js';
import { floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { monotonicNow } from '../../shared/io/timers.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { InstalledAttachments } from './attachments.js';
import { completeHoldings, type FolderContents, isFromOlderSync, type StateFolder } from './folder.js';
import { combine, type Holdings, isAtOrAbove, isSamePin } from './holdings.js';
import type { PinRecord } from './pin.js';

/** The state that connections are verified against, with its attachments. */
export type StateInForce = VerifiedState & InstalledAttachments & Rules;

export interface LiveStateListener {
  /** Is called when the rules change, before any connection is verified against the new ones. */
  update(rules: Rules, isNewEpoch: boolean): void;
  /** `consequence` says what the error means for connections, if the error's own message does not. */
  warning(error: Error, consequence?: string): void;
}

/**
 * The state of one view in a running program. It takes updates from the program's own syncs, from its other threads and
 * from what any process installs in its state folder, and it never rolls back.
 */
export class LiveState {
  readonly folder: StateFolder | undefined;
  /** Whether the program is following a feed. */
  isFollowing = false;
  /** The parts of attachments that the last sync had when it failed, so that the next one need not fetch them again. */
  unfinishedParts: Parts | undefined;
  /** What is wrong with a folder that is not optional. */
  folderError: Error | undefined;
  readonly #hasOwnPin: boolean;
  #holdings: Holdings;
  readonly #listener: LiveStateListener;
  #stamp: string | undefined;
  #retryAt = Infinity;
  #inForce: StateInForce | undefined;

  /** With a `pin`, the folder is only a cache. Without one, it must hold a complete state. */
  constructor(folder: StateFolder | undefined, pin: PinRecord | undefined, listener: LiveStateListener) {
    this.folder = folder;
    this.#hasOwnPin = pin !== undefined;
    this.#holdings = { pin };
    this.#listener = listener;
    if (pin || !folder) return;
    this.#stamp = folder.stateFile.stamp;
    const contents = folder.read();
    folder.require(contents);
    this.#install(folder, contents);
  }

  /** Whether the folder is only a cache. The program then ignores whatever is wrong with it, which a poll repairs. */
  get isFolderOptional(): boolean {
    return this.#hasOwnPin || this.isFollowing;
  }

  get holdings(): Holdings {
    return this.#holdings;
  }

  /** The state as of the last call to `current`. */
  get inForce(): StateInForce {
    if (this.#inForce) return this.#inForce;
    throw new InputError('no state has arrived from the feed yet', 'no-state');
  }

  /** Returns the state in force, after loading any update that another process has just installed. */
  current(): ClosureState {
    this.refresh();
    return this.inForce.state;
  }

  refresh(): void {
    const { folder } = this;
    if (!folder) return;
    const { stamp } = folder.stateFile;
    const hasChanged = stamp !== this.#stamp;
    if (!hasChanged && monotonicNow() < this.#retryAt) return;
    this.#stamp = stamp;
    this.#retryAt = Infinity;
    this.folderError = undefined;
    try {
      this.#reload(folder);
    } catch (error) {
      if (!(error instanceof InputError || error instanceof UpdateError)) throw error;
      // The fault may be temporary, such as a lack of file descriptors, and must not cause a missed update.
      this.#retryAt = monotonicNow() + SECOND;
      if (this.isFolderOptional) return;
      this.folderError = error;
      if (hasChanged) this.#warn(error, 'the state in memory stays in force, and may miss revocations');
    }
  }

  /** Takes whatever is later in `offered`, which must have the same pin, and puts it in force. */
  adopt(offered: Holdings): void {
    const before = this.#holdings;
    this.#holdings = combine(before, offered);
    const { installed, next } = this.#holdings;
    if (!installed || (installed === before.installed && next === before.next)) return;
    const { verified, attachments, leafSetting } = installed;
    const previous = this.#inForce;
    this.#inForce = { ...verified, ...attachments, strict: leafSetting === 'strict', next: next?.state };
    if (previous) this.#listener.update(this.#inForce, verified.state.stateId !== previous.state.stateId);
  }

  /** Loads a newer state or setting, and throws if the folder is damaged. A readable newer epoch is loaded even then. */
  #reload(folder: StateFolder): void {
    const contents = folder.read();
    const { pin, verified, damage, failure } = contents;
    const isRelated = pin !== undefined && isSamePin(pin, this.#holdings.pin!);
    if (this.isFolderOptional && isRelated) this.#adoptCache(folder, contents);
    if (failure) throw failure;
    if (this.isFolderOptional) return;

    if (verified && !(isRelated && isAtOrAbove(floorOf(verified), floorOf(this.inForce)))) {
      throw new InputError(
        `${folder.path} now holds an older or unrelated state, which this process ignores`,
        'state-damaged',
      );
    }
    if (verified && (damage.length === 0 || verified.state.stateId !== this.inForce.state.stateId))
      this.#install(folder, contents);
    folder.require(contents);
  }

  /** Warns if the cache turns strict leaf status off. That also happens when a new process fills a deleted cache. */
  #adoptCache(folder: StateFolder, contents: FolderContents): void {
    const wasStrict = this.#inForce?.strict;
    this.adopt(completeHoldings(contents));
    if (!wasStrict || this.inForce.strict) return;
    const advice = 'if that was not intended, run "lrplus sync --strict-leaf-status"';
    this.#warn(new Error(`another process has turned off strict leaf status in ${folder.path}; ${advice}`));
  }

  /** Puts a folder's state in force, even if it is incomplete. Without an essential attachment, every chain is refused. */
  #install(folder: StateFolder, contents: FolderContents): void {
    const problems = contents.warnings.map((warning) => `${warning}, so the other parts are not used either`);
    if (isFromOlderSync(contents))
      problems.push('it was synced by an older lrplus, so no leaf is checked for revocation');
    for (const problem of problems) {
      const message = `the state folder ${folder.path} is incomplete: ${problem}; run "lrplus sync"`;
      this.#warn(new InputError(message, 'state-damaged'));
    }
    const { pin, next, verified, parts, attachments, leafSetting } = contents;
    this.adopt({ pin, next, installed: { verified: verified!, parts, attachments, leafSetting } });
  }

  /** Waits a tick, so that the caller of `openState` can first add a listener. */
  #warn(error: Error, consequence?: string): void {
    process.nextTick(() => this.#listener.warning(error, consequence));
  }
}
