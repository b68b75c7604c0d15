import path from 'node:path';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { type Floor, floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { epochFile } from '../../shared/feed/layout.js';
import { listFolder, makeFolder, writeAtomically } from '../../shared/io/files.js';
import { type Delegation, delegationFile, newerOf } from '../../shared/update/delegation.js';
import { parseUpdate } from '../../shared/update/update.js';
import { AttachmentStores, type OpenedAttachments } from './attachments.js';
import { decodeState, encodeState, type StoredState } from './format.js';
import {
  floorIn,
  hasLeafStatus,
  type Holdings,
  isAtOrAbove,
  isLater,
  isSamePin,
  lacksEssentialAttachment,
} from './holdings.js';
import { decodeLeafSetting, encodeLeafSetting, LEAF_SETTING_FILE, type LeafSetting } from './leaf-setting.js';
import { decodePin, encodePin, PIN_FILE, type PinRecord, STATE_FILE } from './pin.js';
import { Problems, StoredFile } from './stored-file.js';

export const FORKS_FOLDER = 'forks';

/** Holds a later state that cannot be installed yet, so that a program that exits does not lose it. */
const NEXT_FILE = 'next-state.lrp';

export interface FolderContents extends Omit<OpenedAttachments, 'damage'> {
  /** The pin file's record. If that file is lost, the state file supplies it. */
  readonly pin: PinRecord | undefined;
  /** The installed state. It is undefined if the state file is absent, damaged or below the rollback floor. */
  readonly verified: StoredState | undefined;
  readonly next: VerifiedState | undefined;
  /** Whether the folder is set to keep the view's intermediates. */
  readonly hasIntermediates: boolean;
  /** The leaf status setting. It is undefined until a feed has leaf status or the user changes the default. */
  readonly leafSetting: LeafSetting | undefined;
  /** What is wrong with the folder. It is empty for a valid folder, and for one with nothing installed. */
  readonly damage: readonly string[];
  /** Why a file could not be read, if one could not. The other fields then have what the other files hold. */
  readonly failure: InputError | undefined;
}

function conflictBetween(pin: PinRecord, verified: VerifiedState): string | undefined {
  if (!isSamePin(pin, verified.state)) return `${STATE_FILE} and ${PIN_FILE} name different keys or views`;
  if (isAtOrAbove(floorOf(verified), pin.floor)) return undefined;
  return `${STATE_FILE} holds epoch ${verified.state.epoch}, which is not the epoch ${pin.floor!.epoch} that ${PIN_FILE} records`;
}

/** Whether the state has leaf status, and the release that installed it did not know leaf status. */
export function isFromOlderSync({ verified, leafSetting }: FolderContents): boolean {
  return leafSetting === undefined && verified !== undefined && hasLeafStatus(verified.state);
}

/** Returns what a folder holds. A state that lacks an essential attachment counts as the next state. */
export function completeHoldings(contents: FolderContents): Holdings {
  const { pin, verified, next, parts, attachments, leafSetting } = contents;
  const isComplete = !lacksEssentialAttachment(attachments) && !isFromOlderSync(contents);
  if (verified && isComplete) return { pin, next, installed: { verified, parts, attachments, leafSetting } };
  return { pin, next: next ?? verified };
}

/** The rollback floor of the state that a folder has installed, or had before it was damaged. */
export function installedFloorIn({ pin, verified }: FolderContents): Floor | undefined {
  return floorIn({ pin, next: verified });
}

/** A client's state folder. Readers need no lock, because of the order in which `sync` replaces its files. */
export class StateFolder {
  readonly path: string;
  readonly attachments: AttachmentStores;
  readonly stateFile: StoredFile<StoredState>;
  readonly nextFile: StoredFile<StoredState>;
  readonly pinFile: StoredFile<PinRecord>;
  readonly leafSettingFile: StoredFile<LeafSetting>;
  /** The absolute path, which stays right if the program changes its working directory. */
  readonly location: string;

  constructor(folder: string) {
    const stateFormat = { encode: encodeState, decode: decodeState, isLarge: true };
    this.path = folder;
    this.location = path.resolve(folder);
    this.attachments = new AttachmentStores(folder);
    this.stateFile = new StoredFile(folder, STATE_FILE, stateFormat);
    this.nextFile = new StoredFile(folder, NEXT_FILE, stateFormat);
    this.pinFile = new StoredFile(folder, PIN_FILE, { encode: encodePin, decode: decodePin });
    this.leafSettingFile = new StoredFile(folder, LEAF_SETTING_FILE, {
      encode: encodeLeafSetting,
      decode: decodeLeafSetting,
    });
  }

  read(): FolderContents {
    for (let attempt = 1; ; attempt++) {
      const { stamp } = this.stateFile;
      const problems = new Problems();
      const { pin, refused, verified } = this.#readState(problems);
      const hasIntermediates = this.attachments.intermediates.refresh(problems);
      const savedSetting = this.leafSettingFile.read(problems);
      // A state file that conflicts with the pin file is ignored, but it may hold the only copy of the leaf setting.
      const leafSetting = verified?.leafSetting ?? savedSetting ?? refused?.leafSetting;
      const settings = { intermediates: hasIntermediates, leaves: Boolean(leafSetting) };
      const opened = this.attachments.open(verified?.state, settings, problems);
      // A sync may just have replaced the state, and pruned the attachments of the one that was read.
      if (opened.damage.length > 0 && stamp !== this.stateFile.stamp && attempt < LIMITS.downloadAttempts)
        continue;
      return {
        ...opened,
        ...this.#readNext(pin, verified),
        verified,
        hasIntermediates,
        leafSetting,
        damage: [...problems.damage, ...opened.damage],
        failure: problems.failure,
      };
    }
  }

  #readState(problems: Problems): { pin?: PinRecord; refused?: StoredState; verified?: StoredState } {
    const { damage } = problems;
    let pin = this.pinFile.read(problems);
    const verified = this.stateFile.read(problems);
    if (damage.length > 0 || problems.failure) return { pin, verified };
    // A first sync may have written both files since the pin file was looked for.
    if (verified) pin ??= this.pinFile.read(problems);
    if (verified && !pin) damage.push(`${PIN_FILE} is missing`);
    if (!verified && pin?.floor) damage.push(`${STATE_FILE} is missing`);
    const conflict = pin && verified && conflictBetween(pin, verified);
    if (conflict) damage.push(conflict);
    return conflict ? { pin, refused: verified } : { pin, verified };
  }

  /** Reads the next state, which is ignored if it is damaged or out of date, and completes the pin record. */
  #readNext(
    record: PinRecord | undefined,
    verified: StoredState | undefined,
  ): Pick<FolderContents, 'pin' | 'next'> {
    const stored = this.nextFile.read(new Problems());
    const pinned = record ?? verified?.state ?? stored?.state;
    if (!pinned) return { pin: undefined, next: undefined };
    const isUsable = stored && isSamePin(pinned, stored.state) && isAtOrAbove(floorOf(stored), record?.floor);
    const next = isUsable && isLater(stored, verified) ? stored : undefined;
    const newest = [record?.newest, verified?.newest, next?.newest].reduce(newerOf);
    return { pin: { ...record, publisher: pinned.publisher, view: pinned.view, newest }, next };
  }

  /** Returns the installed state, or throws an error that says what to do. */
  require({ pin, verified, damage, failure } = this.read()): VerifiedState {
    if (failure) throw failure;
    if (damage.length > 0) throw this.damageError(damage, pin !== undefined);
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
    const forks = path.join(this.location, FORKS_FOLDER);
    makeFolder(forks);
    if (listFolder(forks).length < LIMITS.forkEvidence) {
      for (const update of updates)
        writeAtomically(path.join(forks, epochFile('signed', parseUpdate(update).to)), update);
      if (delegation) writeAtomically(path.join(forks, delegationFile(delegation)), delegation.bytes);
    }
    return path.join(this.path, FORKS_FOLDER);
  }
}
