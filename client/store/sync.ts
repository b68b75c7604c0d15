import type { Input } from '../../certs/files/items.js';
import { extraAttachments } from '../../shared/attachments/kinds.js';
import { InputError, readOr, UpdateError } from '../../shared/base/errors.js';
import { hash, utf8 } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { catchUp, type CatchUpResult } from '../../shared/feed/catch-up.js';
import { fetchAttachment } from '../../shared/feed/fetch-attachment.js';
import { floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { FeedReader } from '../../shared/feed/reader.js';
import type { FeedSource } from '../../shared/feed/source.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { makeFolder } from '../../shared/io/files.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import { listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState } from '../../shared/state/state.js';
import { newerOf } from '../../shared/update/delegation.js';
import { type AttachmentParts, type AttachmentSettings, decodeAttachment, openParts } from './attachments.js';
import { completeHoldings, type FolderContents, StateFolder } from './folder.js';
import { combine, floorIn, type Holdings, isLater, isSamePin } from './holdings.js';
import { LEAF_SETTINGS } from './leaf-setting.js';
import type { LiveState } from './live-state.js';
import { choosePin } from './full-check.js';
import type { PinRecord } from './pin.js';
import { changeFolder, checkWritable, isSavedIn, save, type Synced } from './save.js';
import { timeWarnings } from './time-warnings.js';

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

export interface SyncResult {
  readonly view: string;
  readonly epoch: number;
  readonly via: 'checkpoint' | 'delta' | 'range' | 'none';
  /** How many bytes were fetched: the head, the update, and any certificates and leaf status. */
  readonly bytes: number;
  readonly stateId: string;
  /** The number of the delegation that the state is signed under, if there is one. */
  readonly delegation?: number;
  /** How many intermediates are installed, if the folder keeps them. */
  readonly intermediates?: number;
  /** The size and setting of the installed leaf status, if there is any. */
  readonly leafStatus?: { readonly files: number; readonly bytes: number; readonly strict: boolean };
  readonly warnings: readonly string[];
}

/** The client that a sync updates. It has a state folder, or is a running program, or both. */
export interface SyncTarget {
  readonly folder: StateFolder | undefined;
  /** A running program's state, which gets the update before the folder does, and whatever becomes of the folder. */
  readonly live?: LiveState;
  /** A poll never waits for the folder's lock, and only warns if it cannot write the folder. */
  readonly isPoll?: boolean;
}

type SyncSettings = Pick<SyncOptions, 'publisher' | 'view' | 'intermediates' | 'leafStatus' | 'at'>;

/** What the steps of one sync share. */
interface SyncRun extends SyncTarget {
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

/** Brings a state folder up to the feed's newest epoch. If the update is refused, the installed state stays as it was. */
export async function sync(options: SyncOptions): Promise<SyncResult> {
  const folder = new StateFolder(options.state);
  const source = openFeed(options.feed, options);
  makeFolder(options.state);
  return syncFrom(source, { folder }, options);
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
  for (let attempt = 0; attempt < LIMITS.syncAttempts; attempt++) {
    const result = await attemptSync(source, target, settings);
    if (result) return result;
  }
  throw new InputError(`other processes keep changing ${target.folder?.path}; try again`, 'locked');
}

/** Returns undefined if another process changed the folder in the meantime, so that the sync must start again. */
async function attemptSync(
  source: FeedSource,
  target: SyncTarget,
  settings: SyncSettings,
): Promise<SyncResult | undefined> {
  const warnings: string[] = [];
  const run = startRun(source, target, settings, warnings);
  const { before, start, reader, live } = run;
  const leafStatus = settings.leafStatus ?? before?.leafSetting ?? start.installed?.leafSetting ?? true;
  const hadIntermediates = before?.pin?.floor
    ? before.hasIntermediates
    : Boolean(before?.hasIntermediates || start.installed?.parts.intermediates);
  const wanted = { intermediates: settings.intermediates ?? hadIntermediates, leaves: leafStatus !== false };
  const feed = hash('FEED-ADDRESS', [utf8(source.location)]);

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
  // 3. Put the state in force in the running program.
  live?.adopt(synced);
  // 4. Save it: stage, commit and prune.
  const isDone = await run.store(async (folder, read) => {
    if (target.isPoll && isSavedIn(read, synced)) return true;
    if (!(await changeFolder(folder, synced.pin, run, (now) => save(folder, read, now, synced))))
      return false;
    warnings.unshift(...read.damage.map((damage) => `repaired the state folder: ${damage}`));
    return true;
  });
  return isDone ? report(reader, update, synced, warnings, settings.at?.getTime() ?? Date.now()) : undefined;
}

function startRun(
  source: FeedSource,
  target: SyncTarget,
  settings: SyncSettings,
  warnings: string[],
): SyncRun {
  const { folder, live, isPoll } = target;
  live?.refresh();
  const read = folder?.read();
  if (!live && read?.failure) throw read.failure;
  if (!live && !read?.pin && read?.damage.length) throw folder!.damageError(read.damage, false);
  const pin = choosePin(folder?.path ?? 'the state', (live?.holdings ?? read)?.pin, settings);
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

/** `feed` is the hash of the feed's address, so that a saved ETag is sent only to the feed that it came from. */
async function fetchState(run: SyncRun, feed: string): Promise<CatchUpResult> {
  const { folder, start, reader, live, onDetour } = run;
  const floor = floorIn(start);
  const held = [start.next, start.installed?.verified].find(
    (each) => each && each.state.stateId === floor?.stateId,
  );
  const isCacheValid = (pin?: PinRecord): boolean =>
    pin?.cache?.feed === feed && pin.floor?.stateId === floor?.stateId;
  const validators = [live?.holdings.pin, start.pin].find(isCacheValid)?.cache;
  const onFork = (update: Uint8Array): string | undefined => {
    const evidence = held ? [held.attestation, update] : [update];
    const place = readOr(undefined, () => folder?.saveForkEvidence(evidence, floor?.delegation));
    return place && `the signed statements are kept in ${place}`;
  };
  try {
    return await catchUp(reader, { held, floor, validators, onFork, onDetour });
  } finally {
    await recordDelegation(run);
  }
}

/** Records a newer delegation at once, so that it revokes the old key even if nothing can be installed. */
async function recordDelegation(run: SyncRun): Promise<void> {
  const pin = { ...run.reader.pin, newest: run.reader.newest };
  run.live?.adopt({ pin });
  const floor = run.before && floorIn(completeHoldings({ ...run.before, next: undefined }));
  if (!floor || pin.newest?.digest === run.before?.pin?.newest?.digest) return;
  await run.store((folder) =>
    changeFolder(folder, pin, run, (now) => {
      folder.pinFile.write({
        ...pin,
        floor: now.pin?.floor ?? floor,
        newest: newerOf(now.pin?.newest, pin.newest),
      });
      return true;
    }),
  );
}

/**
 * Applies the refusals of a new state in a running program while the attachments are downloaded, and saves that state
 * for the program's next run. The file needs no lock, because it can only add refusals.
 */
function announce({ live, folder, before, reader }: SyncRun, verified: VerifiedState): void {
  if (!live) return;
  live.adopt({ next: verified });
  if (!folder || !before || !isLater(verified, before.next ?? before.verified)) return;
  readOr(undefined, () => {
    checkWritable(folder, before, reader.pin);
    makeFolder(folder.location);
    folder.nextFile.write({ ...verified, newest: reader.newest });
  });
}

async function fetchAttachments(
  run: SyncRun,
  verified: VerifiedState,
  wanted: AttachmentSettings,
): Promise<AttachmentParts> {
  const { folder, start, reader, onDetour } = run;
  const { state } = verified;
  const parts: AttachmentParts = {};
  let isAnnounced = false;
  const onDownload = (): void => {
    if (!isAnnounced) announce(run, verified);
    isAnnounced = true;
  };
  for (const [name, kind] of extraAttachments()) {
    if (wanted[name] === false) continue;
    const inMemory = start.installed?.parts[name];
    const store = folder?.attachments.stores.get(name);
    try {
      parts[name] = await fetchAttachment(reader, kind, state, {
        // A stored file may belong to another state, so it is checked by its digest and not by the faster CRC.
        held: ({ digest }) => inMemory?.get(digest) ?? readOr(undefined, () => store?.get({ digest })),
        // The program may exit at any moment of a poll. Any other sync leaves the folder as it was if it fails.
        keep: run.isPoll && store instanceof PartFolder ? store : undefined,
        onDownload,
        onDetour,
      });
      // Parts can match the signed state and still be unreadable, for example if their format is newer.
      decodeAttachment(kind, state, parts[name]);
    } catch (error) {
      const advice = kind.fetchAdvice ? `; ${kind.fetchAdvice}` : '';
      if (error instanceof InputError || error instanceof UpdateError)
        error.message = `nothing was installed, because the view's ${kind.label} could not be loaded: ${error.message}${advice}`;
      throw error;
    }
  }
  return parts;
}

function hasLeafStatus(state: ClosureState): boolean {
  return listingDigest(state.snapshot.sources) !== undefined;
}

function report(
  reader: FeedReader,
  { verified: { state, delegation }, via, delegationError }: CatchUpResult,
  { installed: { parts, leafSetting } }: Synced,
  warnings: string[],
  now: number,
): SyncResult {
  const { intermediates, leaves } = parts;
  const strict = leafSetting === 'strict';
  if (delegationError)
    warnings.push(
      `the feed announces a new delegation, which could not be installed: ${delegationError.message}`,
    );
  warnings.push(...timeWarnings(state, now, leafSetting !== false));
  if (strict && !hasLeafStatus(state))
    warnings.push(
      'strict leaf status is on and the feed has no leaf status, so every connection will be refused',
    );
  const leafBytes = [...(leaves?.values() ?? [])].reduce((sum, { length }) => sum + length, 0);
  return {
    view: state.view,
    epoch: state.epoch,
    via,
    bytes: reader.bytes,
    stateId: state.stateId,
    ...(delegation && { delegation: delegation.number }),
    ...(intermediates && { intermediates: intermediates.size }),
    ...(leaves?.size && { leafStatus: { files: leaves.size, bytes: leafBytes, strict } }),
    warnings,
  };
}
