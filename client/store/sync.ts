import type { Input } from '../../certs/files/items.js';
import { readPublisher } from '../../certs/files/publisher-key.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { catchUp, type CatchUpResult } from '../../shared/feed/catch-up.js';
import { fetchAttachment } from '../../shared/feed/fetch-attachment.js';
import { floorOf } from '../../shared/feed/floor.js';
import { checkViewName } from '../../shared/feed/layout.js';
import { FeedReader } from '../../shared/feed/reader.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { withLock } from '../../shared/io/lock.js';
import { listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState, Pin } from '../../shared/state/state.js';
import { newerOf } from '../../shared/update/delegation.js';
import type { AttachmentParts, AttachmentSettings } from './attachments.js';
import { type FolderContents, StateFolder } from './folder.js';
import { LEAF_SETTINGS, type LeafSetting } from './leaf-setting.js';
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

/** What the steps of one sync share. */
interface SyncRun {
  readonly folder: StateFolder;
  /** What the folder held when the sync began. */
  readonly before: FolderContents;
  readonly reader: FeedReader;
  /** The hash of the feed's address, so that a saved ETag is sent only to the feed that it came from. */
  readonly feed: Digest;
  readonly leafSetting: LeafSetting;
  readonly onDetour: (problem: string) => void;
}

/** Brings a state folder up to the feed's newest epoch. If the update is refused, the installed state stays as it was. */
export function sync(options: SyncOptions): Promise<SyncResult> {
  return syncFolder(new StateFolder(options.state), options);
}

export async function syncFolder(
  folder: StateFolder,
  options: Omit<SyncOptions, 'state'>,
): Promise<SyncResult> {
  const given = options.publisher === undefined ? undefined : readPublisher(options.publisher);
  const view = options.view === undefined ? undefined : checkViewName(options.view);
  if (![undefined, true, false].includes(options.intermediates))
    throw new InputError('"intermediates" must be true or false');
  if (![undefined, ...LEAF_SETTINGS].includes(options.leafStatus))
    throw new InputError('"leafStatus" must be true, false or "strict"');
  const source = openFeed(options.feed, options);

  return withLock(folder.path, async () => {
    const before = folder.read();
    const pin = choosePin(folder, before, { publisher: given?.publisher, view });
    const newest = [before.pin?.newest, before.verified?.newest, given?.delegation].reduce(newerOf);
    const warnings = before.damage.map((damage) => `repaired the state folder: ${damage}`);
    const run: SyncRun = {
      folder,
      before,
      reader: new FeedReader(source, pin, newest),
      feed: hash('FEED-ADDRESS', [utf8(options.feed)]),
      leafSetting: options.leafStatus ?? before.leafSetting ?? true,
      onDetour: (problem) => warnings.push(`fetched a larger file, because a smaller one failed: ${problem}`),
    };
    const wanted = {
      intermediates: options.intermediates ?? before.hasIntermediates,
      leaves: run.leafSetting !== false,
    };

    // 1. Fetch the newest state, and verify it against the pinned key and the rollback floor.
    const update = await fetchState(run);
    // 2. Fetch its attachments, and verify them against the state.
    const parts = await fetchAttachments(run, update.verified.state, wanted);
    // 3. Stage the attachments beside those of the installed state.
    const hasStaged = folder.attachments.stage(parts);
    // 4. Commit the state. A crash before this step leaves the old state, with all its attachments.
    commit(run, update, hasStaged);
    // 5. Prune the attachments that only the old state needed.
    folder.attachments.prune(parts);

    return report(run, update, parts, warnings, options.at?.getTime() ?? Date.now());
  });
}

function choosePin(folder: StateFolder, { pin, verified, damage }: FolderContents, asked: Partial<Pin>): Pin {
  const pinned = pin ?? verified?.state;
  if (!pinned && damage.length > 0) throw folder.damageError(damage, false);
  const { publisher = pinned?.publisher, view = pinned?.view } = asked;
  if (!publisher || !view)
    throw new InputError("the first sync of a folder needs the publisher's key and a view");
  if (pinned && !sameBytes(pinned.publisher, publisher)) {
    throw new UpdateError(
      'wrong-publisher',
      `${folder.path} is pinned to another publisher's key; give the pinned key (a delegation does not change it), or use a new folder`,
    );
  }
  if (pinned && pinned.view !== view) {
    throw new UpdateError(
      'wrong-view',
      `${folder.path} holds view "${pinned.view}"; use a new folder for "${view}"`,
    );
  }
  return { publisher, view };
}

async function fetchState({ folder, before, reader, feed, onDetour }: SyncRun): Promise<CatchUpResult> {
  const { verified: held, pin } = before;
  const floor = held ? floorOf(held) : pin?.floor;
  const isCacheValid = pin?.cache?.feed === feed && pin.floor?.stateId === held?.state.stateId;
  const onFork = (update: Uint8Array): string => {
    const evidence = held ? [held.attestation, update] : [update];
    return `the signed statements are kept in ${folder.saveForkEvidence(evidence, floor?.delegation)}`;
  };
  try {
    return await catchUp(reader, {
      held,
      floor,
      validators: isCacheValid ? pin.cache : undefined,
      onFork,
      onDetour,
    });
  } finally {
    // A newer delegation is recorded at once, so that it revokes the old key even if nothing can be installed.
    if (floor && reader.newest?.digest !== pin?.newest?.digest)
      folder.pinFile.write({ ...reader.pin, floor, newest: reader.newest });
  }
}

async function fetchAttachments(
  { folder, reader, onDetour }: SyncRun,
  state: ClosureState,
  wanted: AttachmentSettings,
): Promise<AttachmentParts> {
  const parts: AttachmentParts = {};
  for (const { name, kind, store } of folder.attachments.slots) {
    if (wanted[name] === false) continue;
    try {
      // A stored file may belong to another state, so it is checked by its digest and not by the faster CRC.
      parts[name] = await fetchAttachment(reader, kind, state, {
        held: ({ digest }) => store.get({ digest }),
        onDetour,
      });
      // Parts can match the signed state and still be unreadable, for example if their format is newer.
      kind.open(parts[name], state.snapshot);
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

function commit(run: SyncRun, { verified, validators }: CatchUpResult, hasStaged: boolean): void {
  const { folder, before, feed } = run;
  const { pin, newest } = run.reader;
  const held = before.verified;
  // The default setting is stored only once a feed has leaf status, so other folders keep the first release's format.
  const leafSetting = run.leafSetting !== true || hasLeafStatus(verified.state) ? run.leafSetting : undefined;
  const isUnchanged =
    verified === held && leafSetting === held.leafSetting && newest?.digest === held.newest?.digest;

  // A state file with no pin file beside it would look like damage.
  if (!before.pin && !held) folder.pinFile.write(pin);
  // Running programs watch the state file alone, so it is also rewritten when only another file has changed.
  if (!isUnchanged || hasStaged || before.damage.length > 0)
    folder.stateFile.write({ ...verified, leafSetting, newest });
  folder.leafSettingFile.write(leafSetting);
  // The rollback floor is written last, so that a reader never finds a state file that is older than the floor.
  folder.pinFile.write({
    ...pin,
    floor: floorOf(verified),
    newest,
    cache: validators && { ...validators, feed },
  });
}

function report(
  { reader, leafSetting }: SyncRun,
  { verified: { state, delegation }, via, delegationError }: CatchUpResult,
  { intermediates, leaves }: AttachmentParts,
  warnings: string[],
  now: number,
): SyncResult {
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
