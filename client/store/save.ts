import { InputError, UpdateError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { floorOf } from '../../shared/feed/floor.js';
import { withLock } from '../../shared/io/lock.js';
import { NEEDS_NEWER_RELEASE } from '../../shared/update/container.js';
import { completeHoldings, type FolderContents, installedFloorIn, type StateFolder } from './folder.js';
import { type Installation, isAtOrAbove, isLater, variantOf } from './holdings.js';
import { checkPinned, type PinRecord } from './pin.js';

// A sync downloads without the folder's lock, and takes it only for the short steps in this file. A slow feed therefore
// blocks no other process, and a process is seldom killed while it holds the lock.

/** What a sync has verified. */
export interface Synced {
  readonly pin: PinRecord;
  readonly installed: Installation;
}

/** Sums up what a sync starts from, to tell whether another process has changed that in the meantime. */
function summaryOf(contents: FolderContents): string {
  const { pin, verified, leafSetting, hasIntermediates } = contents;
  return [pin?.floor?.stateId, verified?.state.stateId, leafSetting, hasIntermediates].join();
}

/** Whether a folder needs no change to hold the result of a sync. */
export function isSavedIn(contents: FolderContents, { pin, installed }: Synced): boolean {
  const saved = completeHoldings(contents).installed;
  return (
    saved?.verified.state.stateId === installed.verified.state.stateId &&
    variantOf(saved) === variantOf(installed) &&
    contents.pin?.newest?.digest === pin.newest?.digest &&
    contents.damage.length === 0
  );
}

/** Throws if the folder must not be overwritten: it has an unreadable file, a newer format or another pin. */
export function checkWritable(folder: StateFolder, contents: FolderContents, pin: PinRecord): void {
  if (contents.failure) throw contents.failure;
  const newer = contents.damage.find((damage) => damage.includes(NEEDS_NEWER_RELEASE));
  if (newer && !contents.pin) throw new InputError(`in ${folder.path}, ${newer}`, 'state-damaged');
  if (contents.pin) checkPinned(folder.path, contents.pin, pin);
}

/** Reads the folder under its lock, and passes it to `write`. A poll does not wait for the lock. */
export function changeFolder<T>(
  folder: StateFolder,
  pin: PinRecord,
  { isPoll }: { readonly isPoll?: boolean },
  write: (contents: FolderContents) => T,
): Promise<T> {
  const work = (): T => {
    const contents = folder.read();
    checkWritable(folder, contents, pin);
    return write(contents);
  };
  return withLock(folder.location, work, {
    abandonedAfter: LIMITS.stateLockAbandoned,
    ...(isPoll && { wait: 0 }),
  });
}

/**
 * Stages, commits and prunes. Returns false, and writes nothing, if another process has changed the folder since the
 * sync read it as `before`.
 */
export function save(
  folder: StateFolder,
  before: FolderContents,
  now: FolderContents,
  synced: Synced,
): boolean {
  const { pin, installed } = synced;
  const newest = now.pin?.newest?.digest;
  const hasOtherDelegation = newest !== before.pin?.newest?.digest && newest !== pin.newest?.digest;
  if (summaryOf(now) !== summaryOf(before) || hasOtherDelegation) return false;
  const floor = installedFloorIn(now);
  if (!isAtOrAbove(floorOf(installed.verified), floor))
    throw new UpdateError('fork', `${folder.path} holds another state for epoch ${floor!.epoch}`);

  // Stage the attachments beside those of the installed state.
  const hasStaged = folder.attachments.stage(installed.parts);
  // Commit the state. A crash before this step leaves the old state, with all its attachments.
  commit(folder, now, synced, hasStaged);
  // Prune what only the old state needed. If a later state is still being downloaded, leave its parts alone.
  if (now.next && isLater(now.next, installed.verified)) return true;
  folder.nextFile.write(undefined);
  folder.attachments.prune(installed.parts);
  return true;
}

function commit(
  folder: StateFolder,
  now: FolderContents,
  { pin, installed }: Synced,
  hasStaged: boolean,
): void {
  const { verified, leafSetting } = installed;
  const { publisher, view, newest } = pin;
  const held = now.verified;
  const isUnchanged =
    verified.state.stateId === held?.state.stateId &&
    leafSetting === held.leafSetting &&
    newest?.digest === held.newest?.digest;

  // A state file with no pin file beside it would look like damage.
  if (!now.pin?.floor && !held) folder.pinFile.write({ publisher, view });
  // Running programs watch the state file alone, so it is also rewritten when only another file has changed.
  if (!isUnchanged || hasStaged || now.damage.length > 0)
    folder.stateFile.write({ ...verified, leafSetting, newest });
  folder.leafSettingFile.write(leafSetting);
  // The rollback floor is written last, so that a reader never finds a state file that is older than the floor.
  folder.pinFile.write(pin);
}
