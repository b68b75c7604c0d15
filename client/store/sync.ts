import type { Input } from '../../certs/files/items.js';
import { readPublisher } from '../../certs/files/publisher-key.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import type { CertId } from '../../shared/base/identity.js';
import { type CatchUpResult, FeedReader, floorOf } from '../../shared/feed/catch-up.js';
import { intermediatesOf } from '../../shared/feed/intermediates.js';
import { checkViewName } from '../../shared/feed/layout.js';
import { downloadLeafStatus } from '../../shared/feed/leaf-status.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { withLock } from '../../shared/io/lock.js';
import { type LeafFiles, listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState, Pin } from '../../shared/state/state.js';
import { newerOf } from '../../shared/update/delegation.js';
import { type FolderContents, StateFolder } from './folder.js';
import { InstalledIntermediates } from './intermediates.js';
import { LEAF_SETTINGS } from './leaf-setting.js';
import { timeWarnings } from './time-warnings.js';

export interface FeedOptions {
  /** A folder or an HTTP(S) address. */
  readonly feed: string;
  /** How long a server may be silent, in milliseconds. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface SyncOptions extends FeedOptions {
  /** The state folder. */
  readonly state: string;
  /** The publisher's `.pub` file, one of its delegations, or the content of either. Needed the first time, which pins it. */
  readonly publisher?: Input | undefined;
  /** Needed the first time. */
  readonly view?: string | undefined;
  /** Whether to install the view's intermediates too. Default: as the last time, and at first no. */
  readonly intermediates?: boolean | undefined;
  /**
   * Whether to install the feed's leaf status. `strict` also refuses a leaf that no source vouches for. Default: as
   * the last time, and at first yes.
   */
  readonly leafStatus?: boolean | 'strict' | undefined;
  /** The time that warnings are relative to. */
  readonly at?: Date | undefined;
}

export interface SyncResult {
  readonly view: string;
  readonly epoch: number;
  readonly via: 'checkpoint' | 'delta' | 'range' | 'none';
  /** Everything fetched: the head, the update, any certificates and leaf status. */
  readonly bytes: number;
  readonly stateId: string;
  /** The number of the delegation that the state is signed under, if there is one. */
  readonly delegation?: number;
  /** How many are installed, if the folder has them. */
  readonly intermediates?: number;
  /** What is installed, if the folder has leaf status. */
  readonly leafStatus?: { readonly files: number; readonly bytes: number; readonly strict: boolean };
  readonly warnings: readonly string[];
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
      `${folder.path} is pinned to another publisher's key; give the feed's first key, or use a new folder for this one`,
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

/** Adds to `held` what it lacks of a state's intermediates. Without them the state is not installed either. */
async function complete(
  held: InstalledIntermediates,
  all: readonly CertId[],
  reader: FeedReader,
): Promise<{ both: InstalledIntermediates; skipped: string[] }> {
  try {
    const { certificates, skipped } = await reader.intermediates(held.lacking(all), all);
    return { both: held.with(certificates), skipped };
  } catch (error) {
    if (error instanceof InputError || error instanceof UpdateError) {
      error.message +=
        '. Nothing was installed. If the publisher is too old to carry intermediates, sync with --no-intermediates';
    }
    throw error;
  }
}

/** Without its leaf status a state is not installed either. */
async function leafFilesOf(state: ClosureState, reader: FeedReader, folder: StateFolder): Promise<LeafFiles> {
  try {
    const status = await downloadLeafStatus(
      reader,
      state,
      (digest, download) => folder.leaves.load(digest) ?? download(),
    );
    return status?.files ?? new Map();
  } catch (error) {
    if (error instanceof InputError || error instanceof UpdateError)
      error.message = `leaf status: ${error.message}. Nothing was installed`;
    throw error;
  }
}

function describeLeaves(files: LeafFiles, strict: boolean): SyncResult['leafStatus'] {
  return {
    files: files.size,
    bytes: [...files.values()].reduce((sum, { length }) => sum + length, 0),
    strict,
  };
}

/** A newer delegation is recorded at once, so that it ends the older key even if nothing can be installed. */
async function catchUp(
  folder: StateFolder,
  { verified: held, pin: record }: FolderContents,
  reader: FeedReader,
  feed: Digest,
): Promise<CatchUpResult> {
  const cacheHolds = record?.cache?.feed === feed && record.floor?.stateId === held?.state.stateId;
  const floor = held ? floorOf(held) : record?.floor;
  const keep = (update: Uint8Array): string =>
    folder.keepEvidence(held ? [held.attestation, update] : [update], floor?.delegation);
  try {
    return await reader.catchUp({
      held,
      floor,
      validators: cacheHolds ? record.cache : undefined,
      onFork: (update) => `the signed statements are kept in ${keep(update)}`,
    });
  } finally {
    if (floor && reader.newest?.digest !== record?.newest?.digest)
      folder.writePin({ ...reader.pin, floor, newest: reader.newest });
  }
}

export async function syncFolder(
  folder: StateFolder,
  options: Omit<SyncOptions, 'state'>,
): Promise<SyncResult> {
  const given = options.publisher === undefined ? undefined : readPublisher(options.publisher);
  const asked = {
    publisher: given?.publisher,
    view: options.view === undefined ? undefined : checkViewName(options.view),
  };
  if (![undefined, true, false].includes(options.intermediates))
    throw new InputError('"intermediates" must be true or false');
  if (![undefined, ...LEAF_SETTINGS].includes(options.leafStatus))
    throw new InputError('"leafStatus" must be true, false or "strict"');
  const source = openFeed(options.feed, options);
  const feed = hash('FEED-ADDRESS', [utf8(options.feed)]);

  return withLock(folder.path, async () => {
    const contents = folder.read();
    const { verified: held, pin: record } = contents;
    const pin = choosePin(folder, contents, asked);
    const reader = new FeedReader(
      source,
      pin,
      [record?.newest, held?.newest, given?.delegation].reduce(newerOf),
    );
    const { verified, via, validators, skipped, unread } = await catchUp(folder, contents, reader, feed);
    const { state } = verified;
    const all = intermediatesOf(state.snapshot);
    const fetched =
      (options.intermediates ?? contents.intermediates !== undefined)
        ? await complete(contents.intermediates ?? new InstalledIntermediates(), all, reader)
        : undefined;
    const exact = fetched?.both.only(all);
    const setting = options.leafStatus ?? contents.leafSetting ?? true;
    const leafFiles: LeafFiles = setting ? await leafFilesOf(state, reader, folder) : new Map();
    const hasLeaves = listingDigest(state.snapshot.sources) !== undefined;
    const leafSetting = hasLeaves || setting !== true ? setting : undefined;

    // A state file with no pin file beside it would look like damage.
    if (!record && !held) folder.writePin(pin);
    // At every moment the file of intermediates has those of the installed state. Readers watch the state file alone.
    const changes = fetched?.both !== contents.intermediates || contents.damage.length > 0;
    if (changes) folder.writeIntermediates(fetched?.both);
    folder.leaves.add(leafFiles);
    const { newest } = reader;
    if (
      changes ||
      verified !== held ||
      leafSetting !== held.leafSetting ||
      newest?.digest !== held.newest?.digest
    )
      folder.writeState({ ...verified, leafSetting, newest });
    folder.writeLeafSetting(leafSetting);
    folder.leaves.keepOnly(leafFiles);
    if (exact !== fetched?.both) folder.writeIntermediates(exact);
    folder.writePin({
      ...pin,
      floor: floorOf(verified),
      newest,
      cache: validators && { ...validators, feed },
    });

    const warnings = [
      ...contents.damage.map((damage) => `repaired the state folder: ${damage}`),
      ...[...skipped, ...(fetched?.skipped ?? [])].map((failure) => `took a longer route: ${failure}`),
      ...(unread ? [`the feed announces a new delegation, which was not taken: ${unread.message}`] : []),
      ...timeWarnings(state, options.at?.getTime() ?? Date.now(), setting !== false),
      ...(setting === 'strict' && !hasLeaves
        ? ['the setting is strict and the feed has no leaf status, so every connection will be refused']
        : []),
    ];
    return {
      view: pin.view,
      epoch: state.epoch,
      via,
      bytes: reader.bytes,
      stateId: state.stateId,
      ...(verified.delegation && { delegation: verified.delegation.number }),
      ...(exact && { intermediates: exact.size }),
      ...(leafFiles.size > 0 && { leafStatus: describeLeaves(leafFiles, setting === 'strict') }),
      warnings,
    };
  });
}

/** Brings a state folder up to the feed's newest epoch. A refusal leaves the installed state as it was. */
export function sync(options: SyncOptions): Promise<SyncResult> {
  return syncFolder(new StateFolder(options.state), options);
}
