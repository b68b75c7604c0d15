import type { Rules } from '../../certs/path/authorize.js';
import { InputError } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { SECOND } from '../../shared/base/limits.js';
import { compareFloors, floorOf, type VerifiedState } from '../../shared/feed/catch-up.js';
import { intermediatesOf } from '../../shared/feed/intermediates.js';
import { listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { FolderContents, StateFolder } from './folder.js';
import type { InstalledIntermediates } from './intermediates.js';

export interface StateInForce extends VerifiedState, Rules {
  /** Present only with every intermediate of this state. */
  readonly intermediates?: InstalledIntermediates | undefined;
}

export interface LiveStateListener {
  /** Is called as a newer state or another setting comes into force, before anything is judged by it. */
  update(rules: Rules, isNewEpoch: boolean): void;
  warning(error: Error): void;
}

/** The state of one folder, in memory. It follows what any process installs there, and never goes back. */
export class LiveState {
  readonly #folder: StateFolder;
  readonly #listener: LiveStateListener;
  #stamp: string;
  #retryAt = Infinity;
  #verified: StateInForce;

  constructor(folder: StateFolder, listener: LiveStateListener) {
    this.#folder = folder;
    this.#listener = listener;
    this.#stamp = folder.stamp;
    this.#verified = folder.require();
    const contents = folder.read();
    this.#takeIntermediates(contents.intermediates);
    this.#takeLeaves(contents);
  }

  /** What `current` last found, with its certificates. */
  get inForce(): StateInForce {
    return this.#verified;
  }

  /** The installed state, including whatever another process has just installed. */
  current(): ClosureState {
    const { stamp } = this.#folder;
    if (stamp !== this.#stamp || performance.now() >= this.#retryAt) {
      const isNew = stamp !== this.#stamp;
      this.#stamp = stamp;
      const trouble = this.#reload();
      // The trouble may be passing, such as a lack of file descriptors, and an update must not be missed for it.
      this.#retryAt = trouble ? performance.now() + SECOND : Infinity;
      if (trouble && isNew) process.nextTick(() => this.#listener.warning(trouble));
    }
    return this.#verified.state;
  }

  /** Takes a newer state, and gives what is wrong with the folder. The state in memory outlasts any of that. */
  #reload(): InputError | undefined {
    try {
      const contents = this.#folder.read();
      const { verified, intermediates, damage } = contents;
      const held = damage.length > 0 ? this.#verified.intermediates : intermediates;
      const isNew = verified && verified.state.stateId !== this.#verified.state.stateId;
      if (isNew) this.#adopt(verified);
      this.#takeIntermediates(held);
      if (isNew || (verified && damage.length === 0)) this.#takeLeaves(contents);
      this.#listener.update(this.#verified, Boolean(isNew));
      this.#folder.require();
      return undefined;
    } catch (error) {
      if (error instanceof InputError) return error;
      throw error;
    }
  }

  #adopt(verified: VerifiedState): void {
    const before = this.#verified;
    const { state } = verified;
    const configOf = ({ publisher, view }: ClosureState): string => configId(publisher, view);
    if (
      compareFloors(floorOf(verified), floorOf(before)) <= 0 ||
      configOf(state) !== configOf(before.state)
    ) {
      throw new InputError(
        `${this.#folder.path} now holds an older or unrelated state, which is ignored`,
        'state-damaged',
      );
    }
    this.#verified = verified;
  }

  #takeLeaves({ leafSetting, leaves: { status, damage } }: FolderContents): void {
    const leaves = damage ? 'missing' : status;
    this.#verified = { ...this.#verified, leaves, strict: leafSetting === 'strict' };
    if (leafSetting !== undefined || !listingDigest(this.#verified.state.snapshot.sources)) return;
    const lack = `${this.#folder.path} was synced by an older lrplus, so no leaf is checked; "lrplus sync" fetches the feed's leaf status`;
    process.nextTick(() => this.#listener.warning(new InputError(lack, 'state-damaged')));
  }

  /** A release that knows nothing of intermediates may have synced the folder. */
  #takeIntermediates(held: InstalledIntermediates | undefined): void {
    const isWhole = held?.lacking(intermediatesOf(this.#verified.state.snapshot)).length === 0;
    this.#verified = { ...this.#verified, intermediates: isWhole ? held : undefined };
    if (!held || isWhole) return;
    const lack = `${this.#folder.path} lacks some of its view's intermediates, so none is used; "lrplus sync" fetches them`;
    process.nextTick(() => this.#listener.warning(new InputError(lack, 'state-damaged')));
  }
}
