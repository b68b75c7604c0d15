import type { Rules } from '../../certs/path/authorize.js';
import { InputError } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { SECOND } from '../../shared/base/limits.js';
import { compareFloors, floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { InstalledAttachments } from './attachments.js';
import type { FolderContents, StateFolder } from './folder.js';

/** The state that connections are verified against, with its attachments. */
export type StateInForce = VerifiedState & InstalledAttachments & Rules;

export interface LiveStateListener {
  /** Is called after the folder is read again, before any connection is verified against what has changed. */
  update(rules: Rules, isNewEpoch: boolean): void;
  warning(error: Error): void;
}

/** The state of one folder, in memory. It follows what any process installs there, and never rolls back. */
export class LiveState {
  readonly #folder: StateFolder;
  readonly #listener: LiveStateListener;
  #stamp: string;
  #retryAt = Infinity;
  #inForce: StateInForce;

  constructor(folder: StateFolder, listener: LiveStateListener) {
    this.#folder = folder;
    this.#listener = listener;
    this.#stamp = folder.stateFile.stamp;
    const contents = folder.read();
    this.#inForce = this.#withAttachments(folder.require(contents), contents);
  }

  /** The state as of the last call to `current`. */
  get inForce(): StateInForce {
    return this.#inForce;
  }

  /** Returns the installed state, after loading any update that another process has just installed. */
  current(): ClosureState {
    const { stamp } = this.#folder.stateFile;
    const hasChanged = stamp !== this.#stamp;
    if (hasChanged || performance.now() >= this.#retryAt) {
      this.#stamp = stamp;
      try {
        this.#retryAt = Infinity;
        this.#reload();
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        // The fault may be temporary, such as a lack of file descriptors, and must not cause a missed update.
        this.#retryAt = performance.now() + SECOND;
        if (hasChanged) this.#warn(error);
      }
    }
    return this.#inForce.state;
  }

  /** Loads a newer state or setting, and throws if the folder is damaged. A readable newer epoch is loaded even then. */
  #reload(): void {
    const contents = this.#folder.read();
    const { verified, damage } = contents;
    const isNewEpoch = verified !== undefined && verified.state.stateId !== this.#inForce.state.stateId;
    if (isNewEpoch) this.#checkSuccessor(verified);
    if (isNewEpoch || (verified && damage.length === 0))
      this.#inForce = this.#withAttachments(isNewEpoch ? verified : this.#inForce, contents);
    this.#listener.update(this.#inForce, isNewEpoch);
    this.#folder.require(contents);
  }

  #checkSuccessor(next: VerifiedState): void {
    const configOf = ({ state }: VerifiedState): string => configId(state.publisher, state.view);
    if (
      compareFloors(floorOf(next), floorOf(this.#inForce)) > 0 &&
      configOf(next) === configOf(this.#inForce)
    )
      return;
    throw new InputError(
      `${this.#folder.path} now holds an older or unrelated state, which this process ignores`,
      'state-damaged',
    );
  }

  #withAttachments(
    verified: VerifiedState,
    { attachments, leafSetting, warnings }: FolderContents,
  ): StateInForce {
    const problems = warnings.map((warning) => `${warning}, so the other parts are not used either`);
    if (leafSetting === undefined && listingDigest(verified.state.snapshot.sources))
      problems.push('it was synced by an older lrplus, so no leaf is checked for revocation');
    for (const problem of problems) {
      const message = `the state folder ${this.#folder.path} is incomplete: ${problem}; run "lrplus sync"`;
      this.#warn(new InputError(message, 'state-damaged'));
    }
    return { ...verified, ...attachments, strict: leafSetting === 'strict' };
  }

  /** Waits a tick, so that the caller of `openState` can first add a listener. */
  #warn(error: Error): void {
    process.nextTick(() => this.#listener.warning(error));
  }
}
