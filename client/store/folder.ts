import path from 'node:path';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { VerifiedState } from '../../shared/feed/catch-up.js';
import { epochFile } from '../../shared/feed/layout.js';
import { listFolder, makeFolder, readIfPresent, stampOf, writeAtomically } from '../../shared/io/files.js';
import { parseUpdate } from '../../shared/update/update.js';
import { decodeState, encodeState } from './format.js';
import { decodePin, encodePin, PIN_FILE, type PinRecord, STATE_FILE } from './pin.js';

export const FORKS_FOLDER = 'forks';

export interface FolderContents {
  readonly pin: PinRecord | undefined;
  /** Absent if there is none that is whole and at or above the floor. */
  readonly verified: VerifiedState | undefined;
  /** What is wrong with the folder. Empty for a sound folder, and for one with nothing installed. */
  readonly damage: readonly string[];
}

function disagreement(pin: PinRecord, { state }: VerifiedState): string | undefined {
  if (pin.view !== state.view || !sameBytes(pin.publisher, state.publisher))
    return 'is for another key or view than';
  const { floor } = pin;
  if (!floor || state.epoch > floor.epoch || state.stateId === floor.stateId) return undefined;
  return `holds epoch ${state.epoch}, not the epoch ${floor.epoch} that was installed according to`;
}

/** A client's state folder. Files are replaced whole, the state before the pin, so readers need no lock. */
export class StateFolder {
  readonly path: string;
  readonly #stateFile: string;
  #cached: { stamp: string; verified: VerifiedState } | undefined;

  constructor(folder: string) {
    this.path = folder;
    this.#stateFile = path.resolve(folder, STATE_FILE);
  }

  /** Changes whenever a state is installed. */
  get stamp(): string {
    return stampOf(this.#stateFile);
  }

  #sibling(...names: string[]): string {
    return path.join(path.dirname(this.#stateFile), ...names);
  }

  read(): FolderContents {
    const damage: string[] = [];
    const load = <T>(file: string, decode: (bytes: Buffer) => T): T | undefined => {
      const bytes = readIfPresent(this.#sibling(file));
      try {
        return bytes && decode(bytes);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        damage.push(`${file} is damaged (${error.message})`);
        return undefined;
      }
    };
    let pin = load(PIN_FILE, decodePin);
    const { stamp } = this;
    let verified = this.#cached?.stamp === stamp ? this.#cached.verified : load(STATE_FILE, decodeState);
    this.#cached = verified && { stamp, verified };

    if (damage.length > 0) return { pin, verified, damage };
    // A first sync may have written both files since the pin was looked for.
    if (verified && !(pin ??= load(PIN_FILE, decodePin))) damage.push(`${PIN_FILE} is missing`);
    if (!verified && pin?.floor) damage.push(`${STATE_FILE} is missing`);
    const conflict = pin && verified && disagreement(pin, verified);
    if (conflict) {
      damage.push(`${STATE_FILE} ${conflict} ${PIN_FILE}`);
      verified = undefined;
    }
    return { pin, verified, damage };
  }

  /** The installed state, or an error that says what to do. */
  require(): VerifiedState {
    const { pin, verified, damage } = this.read();
    if (damage.length > 0) throw this.damageError(damage, (pin ?? verified) !== undefined);
    if (!verified) throw new InputError(`${this.path} holds no installed state; run "lrplus sync" first`);
    return verified;
  }

  damageError(damage: readonly string[], repairable: boolean): InputError {
    const advice = repairable
      ? '"lrplus sync" repairs it, and keeps the pinned key and the rollback floor'
      : 'the pinned key and the rollback floor are lost; restore the folder, or remove it to start again';
    return new InputError(
      `the state folder ${this.path} is damaged: ${damage.join('; ')}; ${advice}`,
      'state-damaged',
    );
  }

  writePin(pin: PinRecord): void {
    const [file, content] = [this.#sibling(PIN_FILE), encodePin(pin)];
    if (!readIfPresent(file)?.equals(content)) writeAtomically(file, content);
  }

  writeState(verified: VerifiedState): void {
    writeAtomically(this.#stateFile, encodeState(verified));
    this.#cached = { stamp: this.stamp, verified };
  }

  /** Keeps signed statements that contradict each other, and says where. */
  keepEvidence(updates: readonly Uint8Array[]): string {
    const folder = this.#sibling(FORKS_FOLDER);
    makeFolder(folder);
    if (listFolder(folder).length < LIMITS.forkEvidence) {
      for (const update of updates)
        writeAtomically(path.join(folder, epochFile('signed', parseUpdate(update).to)), update);
    }
    return path.join(this.path, FORKS_FOLDER);
  }
}
