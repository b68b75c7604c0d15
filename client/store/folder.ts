import path from 'node:path';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { compareFloors, floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { epochFile } from '../../shared/feed/layout.js';
import { listFolder, makeFolder, writeAtomically } from '../../shared/io/files.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';
import { parseUpdate } from '../../shared/update/update.js';
import { AttachmentStores, type OpenedAttachments } from './attachments.js';
import { decodeState, encodeState, type StoredState } from './format.js';
import { decodeLeafSetting, encodeLeafSetting, LEAF_SETTING_FILE, type LeafSetting } from './leaf-setting.js';
import { decodePin, encodePin, PIN_FILE, type PinRecord, STATE_FILE } from './pin.js';
import { StoredFile } from './stored-file.js';

export const FORKS_FOLDER = 'forks';

export interface FolderContents extends Omit<OpenedAttachments, 'damage'> {
  readonly pin: PinRecord | undefined;
  /** The installed state. It is undefined if the state file is absent, damaged or below the rollback floor. */
  readonly verified: StoredState | undefined;
  /** Whether the folder is set to keep the view's intermediates. */
  readonly hasIntermediates: boolean;
  /** The leaf status setting. It is undefined until a feed has leaf status or the user changes the default. */
  readonly leafSetting: LeafSetting | undefined;
  /** What is wrong with the folder. It is empty for a valid folder, and for one with nothing installed. */
  readonly damage: readonly string[];
}

function conflictBetween(pin: PinRecord, verified: VerifiedState): string | undefined {
  const { state } = verified;
  const { floor } = pin;
  if (pin.view !== state.view || !sameBytes(pin.publisher, state.publisher))
    return `${STATE_FILE} and ${PIN_FILE} name different keys or views`;
  if (!floor || compareFloors(floorOf(verified), floor) > 0 || state.stateId === floor.stateId)
    return undefined;
  return `${STATE_FILE} holds epoch ${state.epoch}, which is not the epoch ${floor.epoch} that ${PIN_FILE} records`;
}

/** A client's state folder. Readers need no lock, because of the order in which `sync` replaces its files. */
export class StateFolder {
  readonly path: string;
  readonly attachments: AttachmentStores;
  readonly stateFile: StoredFile<StoredState>;
  readonly pinFile: StoredFile<PinRecord>;
  readonly leafSettingFile: StoredFile<LeafSetting>;
  readonly #forks: string;

  constructor(folder: string) {
    this.path = folder;
    this.attachments = new AttachmentStores(folder);
    this.stateFile = new StoredFile(folder, STATE_FILE, {
      encode: encodeState,
      decode: decodeState,
      isLarge: true,
    });
    this.pinFile = new StoredFile(folder, PIN_FILE, { encode: encodePin, decode: decodePin });
    this.leafSettingFile = new StoredFile(folder, LEAF_SETTING_FILE, {
      encode: encodeLeafSetting,
      decode: decodeLeafSetting,
    });
    this.#forks = path.resolve(folder, FORKS_FOLDER);
  }

  read(): FolderContents {
    for (let attempt = 1; ; attempt++) {
      const { stamp } = this.stateFile;
      const { pin, refused, verified, damage } = this.#readState();
      damage.push(...this.attachments.intermediates.refresh());
      const hasIntermediates = this.attachments.intermediates.installed !== undefined;
      const savedSetting = this.leafSettingFile.read(damage);
      // A state file that conflicts with the pin file is ignored, but it may hold the only copy of the leaf setting.
      const leafSetting = verified?.leafSetting ?? savedSetting ?? refused?.leafSetting;
      const opened = this.attachments.open(verified?.state, {
        intermediates: hasIntermediates,
        leaves: Boolean(leafSetting),
      });
      // A sync may just have replaced the state, and pruned the attachments of the one that was read.
      if (opened.damage.length > 0 && stamp !== this.stateFile.stamp && attempt < LIMITS.downloadAttempts)
        continue;
      return {
        ...opened,
        pin,
        verified,
        hasIntermediates,
        leafSetting,
        damage: [...damage, ...opened.damage],
      };
    }
  }

  #readState(): { pin?: PinRecord; refused?: StoredState; verified?: StoredState; damage: string[] } {
    const damage: string[] = [];
    let pin = this.pinFile.read(damage);
    const verified = this.stateFile.read(damage);
    if (damage.length > 0) return { pin, verified, damage };
    // A first sync may have written both files since the pin file was looked for.
    if (verified) pin ??= this.pinFile.read(damage);
    if (verified && !pin) damage.push(`${PIN_FILE} is missing`);
    if (!verified && pin?.floor) damage.push(`${STATE_FILE} is missing`);
    const conflict = pin && verified && conflictBetween(pin, verified);
    return conflict ? { pin, refused: verified, damage: [conflict] } : { pin, verified, damage };
  }

  /** Returns the installed state, or throws an error that says what to do. */
  require({ pin, verified, damage } = this.read()): VerifiedState {
    if (damage.length > 0) throw this.damageError(damage, (pin ?? verified) !== undefined);
    if (!verified) throw new InputError(`${this.path} holds no installed state; run "lrplus sync" first`);
    return verified;
  }

  damageError(damage: readonly string[], isRepairable: boolean): InputError {
    const advice = isRepairable
      ? '"lrplus sync" repairs it, and keeps the pinned key and the rollback floor'
      : 'the pinned key and the rollback floor are lost; restore the folder, or remove it to start again';
    return new InputError(
      `the state folder ${this.path} is damaged: ${damage.join('; ')}; ${advice}`,
      'state-damaged',
    );
  }

  /** Saves signed updates that contradict each other as proof of a fork, and returns their folder. */
  saveForkEvidence(updates: readonly Uint8Array[], delegation: Delegation | undefined): string {
    makeFolder(this.#forks);
    if (listFolder(this.#forks).length < LIMITS.forkEvidence) {
      for (const update of updates)
        writeAtomically(path.join(this.#forks, epochFile('signed', parseUpdate(update).to)), update);
      if (delegation) writeAtomically(path.join(this.#forks, delegationFile(delegation)), delegation.bytes);
    }
    return path.join(this.path, FORKS_FOLDER);
  }
}
