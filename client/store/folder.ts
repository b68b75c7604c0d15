import fs from 'node:fs';
import path from 'node:path';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { compareFloors, floorOf, type VerifiedState } from '../../shared/feed/catch-up.js';
import { epochFile } from '../../shared/feed/layout.js';
import {
  listFolder,
  makeFolder,
  readIfPresent,
  stampOf,
  writeAtomically,
  writeIfChanged,
  writing,
} from '../../shared/io/files.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';
import { parseUpdate } from '../../shared/update/update.js';
import { decodeState, encodeState, type StoredState } from './format.js';
import { InstalledIntermediates } from './intermediates.js';
import { type HeldLeaves, LeafFolder } from './leaf-folder.js';
import { decodeLeafSetting, encodeLeafSetting, LEAF_SETTING_FILE, type LeafSetting } from './leaf-setting.js';
import { decodePin, encodePin, INTERMEDIATES_FILE, PIN_FILE, type PinRecord, STATE_FILE } from './pin.js';

export const FORKS_FOLDER = 'forks';

export interface FolderContents {
  readonly pin: PinRecord | undefined;
  /** Absent if there is none that is whole and at or above the floor. */
  readonly verified: StoredState | undefined;
  /** Absent if the folder is not meant to have them, and empty if their file is damaged. */
  readonly intermediates: InstalledIntermediates | undefined;
  /** Absent if no release that knows of leaf status has had cause to record it. */
  readonly leafSetting: LeafSetting | undefined;
  readonly leaves: HeldLeaves;
  /** What is wrong with the folder. Empty for a sound folder, and for one with nothing installed. */
  readonly damage: readonly string[];
}

function disagreement(pin: PinRecord, verified: VerifiedState): string | undefined {
  const { state } = verified;
  if (pin.view !== state.view || !sameBytes(pin.publisher, state.publisher))
    return 'is for another key or view than';
  const { floor } = pin;
  if (!floor || compareFloors(floorOf(verified), floor) > 0 || state.stateId === floor.stateId)
    return undefined;
  return `holds epoch ${state.epoch}, not the epoch ${floor.epoch} that was installed according to`;
}

/** A client's state folder. Files are replaced whole, the state before the pin, so readers need no lock. */
export class StateFolder {
  readonly path: string;
  readonly leaves: LeafFolder;
  readonly #stateFile: string;
  readonly #cached = new Map<string, { stamp: string; content: unknown }>();

  constructor(folder: string) {
    this.path = folder;
    this.#stateFile = path.resolve(folder, STATE_FILE);
    this.leaves = new LeafFolder(path.resolve(folder));
  }

  /** Changes whenever a state is installed. */
  get stamp(): string {
    return stampOf(this.#stateFile);
  }

  #sibling(...names: string[]): string {
    return path.join(path.dirname(this.#stateFile), ...names);
  }

  read(): FolderContents {
    for (let attempt = 1; ; attempt++) {
      const stamp = this.stamp;
      const files = this.#readFiles();
      const leaves = this.leaves.read(files.leafSetting ? files.verified?.state : undefined);
      if (!leaves.damage) return { ...files, leaves };
      // A sync may just have replaced the state, and removed the files of the old one.
      if (stamp === this.stamp || attempt === LIMITS.downloadAttempts)
        return { ...files, leaves, damage: [...files.damage, leaves.damage] };
    }
  }

  #readFiles(): Omit<FolderContents, 'leaves'> {
    const damage: string[] = [];
    const load = <T>(file: string, decode: (bytes: Buffer) => T, standIn?: T): T | undefined => {
      const stamp = stampOf(this.#sibling(file));
      const cached = this.#cached.get(file);
      if (cached?.stamp === stamp) return cached.content as T;
      this.#cached.delete(file);
      const bytes = readIfPresent(this.#sibling(file));
      try {
        const content = bytes && decode(bytes);
        if (content && file !== PIN_FILE) this.#cached.set(file, { stamp, content });
        return content;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        damage.push(`${file} is damaged (${error.message})`);
        return standIn;
      }
    };
    let pin = load(PIN_FILE, decodePin);
    let verified = load(STATE_FILE, decodeState);
    const isDamaged = damage.length > 0;
    const intermediates = load(
      INTERMEDIATES_FILE,
      (bytes) => InstalledIntermediates.decode(bytes),
      new InstalledIntermediates(),
    );

    const copy = load(LEAF_SETTING_FILE, decodeLeafSetting)?.setting;
    const leafSetting = verified?.leafSetting ?? copy;
    if (isDamaged) return { pin, verified, intermediates, leafSetting, damage };
    // A first sync may have written both files since the pin was looked for.
    if (verified && !(pin ??= load(PIN_FILE, decodePin))) damage.push(`${PIN_FILE} is missing`);
    if (!verified && pin?.floor) damage.push(`${STATE_FILE} is missing`);
    const conflict = pin && verified && disagreement(pin, verified);
    if (conflict) {
      damage.push(`${STATE_FILE} ${conflict} ${PIN_FILE}`);
      verified = undefined;
    }
    return { pin, verified, intermediates, leafSetting, damage };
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

  #replace(name: string, content: Buffer | undefined): void {
    const file = this.#sibling(name);
    if (!content) writing(file, () => fs.rmSync(file, { force: true }));
    else writeIfChanged(file, content);
  }

  writePin(pin: PinRecord): void {
    this.#replace(PIN_FILE, encodePin(pin));
  }

  writeLeafSetting(setting: LeafSetting | undefined): void {
    this.#replace(LEAF_SETTING_FILE, setting === undefined ? undefined : encodeLeafSetting(setting));
  }

  writeState(verified: StoredState): void {
    this.#write(STATE_FILE, verified, encodeState(verified));
  }

  /** The folder has them for as long as it has their file. */
  writeIntermediates(intermediates: InstalledIntermediates | undefined): void {
    if (intermediates) this.#write(INTERMEDIATES_FILE, intermediates, intermediates.encode());
    else this.#replace(INTERMEDIATES_FILE, undefined);
  }

  #write(file: string, content: unknown, bytes: Buffer): void {
    writeAtomically(this.#sibling(file), bytes);
    this.#cached.set(file, { stamp: stampOf(this.#sibling(file)), content });
  }

  /** Keeps signed statements that contradict each other, and says where. */
  keepEvidence(updates: readonly Uint8Array[], delegation: Delegation | undefined): string {
    const folder = this.#sibling(FORKS_FOLDER);
    makeFolder(folder);
    if (listFolder(folder).length < LIMITS.forkEvidence) {
      for (const update of updates)
        writeAtomically(path.join(folder, epochFile('signed', parseUpdate(update).to)), update);
      if (delegation) writeAtomically(path.join(folder, delegationFile(delegation)), delegation.bytes);
    }
    return path.join(this.path, FORKS_FOLDER);
  }
}
