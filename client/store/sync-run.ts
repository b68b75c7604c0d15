import { InputError, UpdateError } from '../../shared/base/errors.js';
import { FeedReader } from '../../shared/feed/reader.js';
import type { FeedSource } from '../../shared/feed/source.js';
import { completeHoldings, type FolderContents, type StateFolder } from './folder.js';
import { choosePin } from './full-check.js';
import { combine, type Holdings, isSamePin } from './holdings.js';
import type { LiveState } from './live-state.js';
import { checkWritable } from './save.js';
import type { PinRecord } from './pin.js';

/** The client that a sync updates. It has a state folder, or is a running program, or both. */
export interface SyncTarget {
  readonly folder: StateFolder | undefined;
  /** A running program's state. It gets the update before the folder does, and even if the folder cannot be written. */
  readonly live?: LiveState;
  /** A poll never waits for the folder's lock, and only warns if it cannot write the folder. */
  readonly isPoll?: boolean;
}

/** What the steps of one sync share. */
export interface SyncRun extends SyncTarget {
  /** What the folder held when the sync began. Like `folder`, it is undefined if the folder has another pin. */
  readonly before: FolderContents | undefined;
  /** The latest of what the program and the folder held when the sync began. */
  readonly start: Holdings;
  readonly reader: FeedReader;
  readonly onDetour: (problem: string) => void;
  /** Runs a step that writes to the folder. If the client can do without the folder, a failure is only a warning. */
  readonly store: (
    write: (folder: StateFolder, before: FolderContents) => Promise<boolean>,
  ) => Promise<boolean>;
}

export function startRun(
  source: FeedSource,
  target: SyncTarget,
  asked: Partial<PinRecord>,
  warnings: string[],
): SyncRun {
  const { folder, live, isPoll } = target;
  live?.refresh();
  const read = folder?.read();
  if (!live && read?.failure) throw read.failure;
  if (!live && !read?.pin && read?.damage.length) throw folder!.damageError(read.damage, false);
  const pin = choosePin(folder?.path ?? 'the state', (live?.holdings ?? read)?.pin, asked);
  const before = read && (!read.pin || isSamePin(read.pin, pin)) ? read : undefined;
  const start = [{ pin }, before ? completeHoldings(before) : {}].reduce(combine, live?.holdings ?? {});

  const store: SyncRun['store'] = async (write) => {
    if (!folder || !read) return true;
    try {
      checkWritable(folder, read, pin);
      return await write(folder, read);
    } catch (error) {
      if (!live?.isFolderOptional || !(error instanceof InputError || error instanceof UpdateError))
        throw error;
      // The holder of the lock is saving a state too. If it has died, a later poll finds the lock gone.
      if (!(isPoll && error.code === 'locked'))
        warnings.push(`the state is kept only in memory, because it cannot be saved: ${error.message}`);
      return true;
    }
  };
  return {
    ...target,
    folder: before && folder,
    before,
    start,
    reader: new FeedReader(source, { publisher: pin.publisher, view: pin.view }, start.pin!.newest),
    onDetour: (problem) => warnings.push(`fetched a larger file, because a smaller one failed: ${problem}`),
    store,
  };
}
