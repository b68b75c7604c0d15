import type { Input } from '../../certs/files/items.js';
import { codeOf, InputError } from '../../shared/base/errors.js';
import { hash, utf8 } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { floorOf } from '../../shared/feed/floor.js';
import type { FeedSource } from '../../shared/feed/source.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { makeFolder } from '../../shared/io/files.js';
import { openParts } from './attachments.js';
import { type FolderContents, StateFolder } from './folder.js';
import { askedPin } from './full-check.js';
import { hasLeafStatus } from './holdings.js';
import { LEAF_SETTINGS } from './leaf-setting.js';
import type { PinRecord } from './pin.js';
import { changeFolder, isSavedIn, save, type Synced } from './save.js';
import { announce, fetchAttachments, fetchState } from './sync-fetch.js';
import { report, type SyncResult } from './sync-result.js';
import { startRun, type SyncTarget } from './sync-run.js';

export type { SyncResult };

export interface FeedOptions {
  /** The feed, as a folder or an HTTP(S) address. */
  readonly feed: string;
  /** How long to wait for a server that sends nothing, in milliseconds. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface SyncOptions extends FeedOptions {
  /** The state folder. */
  readonly state: string;
  /**
   * The publisher's `.pub` file, one of its delegation files, or the content of either. The first sync of a folder
   * needs it, and pins that key.
   */
  readonly publisher?: Input | undefined;
  /** The view (root store) to follow. The first sync of a folder needs it. */
  readonly view?: string | undefined;
  /** Whether to install the view's intermediates too. The folder remembers this setting, which is off at first. */
  readonly intermediates?: boolean | undefined;
  /**
   * Whether to install the feed's leaf status. `strict` also refuses a leaf that no source covers. The folder
   * remembers this setting, which is on at first.
   */
  readonly leafStatus?: boolean | 'strict' | undefined;
  /** The time to use for warnings about expiry. The default is now. */
  readonly at?: Date | undefined;
}

type SyncSettings = Pick<SyncOptions, 'publisher' | 'view' | 'intermediates' | 'leafStatus' | 'at'>;

/** Brings a state folder up to the feed's newest epoch. If the update is refused, the installed state stays as it was. */
export async function sync(options: SyncOptions): Promise<SyncResult> {
  return syncFrom(openFeed(options.feed, options), { folder: new StateFolder(options.state) }, options);
}

export async function syncFrom(
  source: FeedSource,
  target: SyncTarget,
  settings: SyncSettings,
): Promise<SyncResult> {
  if (![undefined, true, false].includes(settings.intermediates))
    throw new InputError('"intermediates" must be true or false');
  if (![undefined, ...LEAF_SETTINGS].includes(settings.leafStatus))
    throw new InputError('"leafStatus" must be true, false or "strict"');
  const asked = askedPin(settings);
  if (target.folder && !target.live) makeFolder(target.folder.path);
  for (let attempt = 0; attempt < LIMITS.syncAttempts; attempt++) {
    const result = await attemptSync(source, target, asked, settings);
    if (result) return result;
  }
  throw new InputError(`other processes keep changing ${target.folder?.path}; try again`, 'locked');
}

/** Returns undefined if another process changed the folder in the meantime, so that the sync must start again. */
async function attemptSync(
  source: FeedSource,
  target: SyncTarget,
  asked: Partial<PinRecord>,
  settings: SyncSettings,
): Promise<SyncResult | undefined> {
  const warnings: string[] = [];
  const run = startRun(source, target, asked, warnings);
  const { before, start, reader, live } = run;
  const leafStatus = settings.leafStatus ?? before?.leafSetting ?? start.installed?.leafSetting ?? true;
  // A folder that has been synced decides about intermediates. One that has been emptied gets the program's setting.
  const hadIntermediates = before?.pin?.floor
    ? before.hasIntermediates
    : Boolean(before?.hasIntermediates || start.installed?.parts.intermediates);
  const wanted = { intermediates: settings.intermediates ?? hadIntermediates, leaves: leafStatus !== false };
  const feed = hash('FEED-ADDRESS', [utf8(source.location)]);

  // Another process may have saved a later state. Its revocations apply here too, even if the feed does not answer.
  live?.adopt({ next: start.next });
  // 1. Fetch the newest state, and verify it against the pinned key and the rollback floor.
  const update = await fetchState(run, feed);
  const { verified, validators } = update;
  // 2. Fetch its attachments, and verify them against the state.
  const parts = await fetchAttachments(run, verified, wanted);
  const index = before?.attachments.intermediates ?? start.installed?.attachments.intermediates;
  const synced: Synced = {
    pin: {
      ...reader.pin,
      floor: floorOf(verified),
      newest: reader.newest,
      cache: validators && { ...validators, feed },
    },
    installed: {
      verified,
      parts,
      attachments: openParts(verified.state, parts, index),
      // The default setting is stored only once a feed has leaf status, so other folders keep the first release's format.
      leafSetting: leafStatus !== true || hasLeafStatus(verified.state) ? leafStatus : undefined,
    },
  };
  // 3. Put the state in force in the running program, unless that would undo a setting that has just been changed.
  if (live && before && settingsIn(run.folder!.read()) !== settingsIn(before)) return undefined;
  live?.adopt(synced);
  // 4. Save it: stage, commit and prune.
  const isDone = await run.store(async (folder, read) => {
    if (target.isPoll && isSavedIn(read, synced)) return true;
    try {
      if (!(await changeFolder(folder, synced.pin, run, (now) => save(folder, read, now, synced))))
        return false;
    } catch (error) {
      // The lock's holder may have died, and the program may exit before its next poll.
      if (codeOf(error) === 'locked') announce(run, verified);
      throw error;
    }
    warnings.unshift(...read.damage.map((damage) => `repaired the state folder: ${damage}`));
    return true;
  });
  return isDone ? report(reader, update, synced, warnings, settings.at?.getTime() ?? Date.now()) : undefined;
}

function settingsIn({ leafSetting = true, hasIntermediates }: FolderContents): string {
  return [leafSetting, hasIntermediates].join();
}
