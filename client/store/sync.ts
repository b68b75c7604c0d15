import type { Input } from '../../certs/files/items.js';
import { readPublisherKey } from '../../certs/files/publisher-key.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { hash, utf8 } from '../../shared/base/hash.js';
import type { CertId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { FeedReader } from '../../shared/feed/catch-up.js';
import { intermediatesOf } from '../../shared/feed/intermediates.js';
import { checkViewName } from '../../shared/feed/layout.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { withLock } from '../../shared/io/lock.js';
import { lapsingBy, noticeFor } from '../../shared/state/horizons.js';
import { type ClosureState, lastHorizon, type Pin } from '../../shared/state/state.js';
import { type FolderContents, StateFolder } from './folder.js';
import { InstalledIntermediates } from './intermediates.js';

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
  /** The publisher's `.pub` file or its content. Needed the first time, which pins it. */
  readonly publisher?: Input | undefined;
  /** Needed the first time. */
  readonly view?: string | undefined;
  /** Whether to install the view's intermediates too. Default: as the last time, and at first no. */
  readonly intermediates?: boolean | undefined;
  /** The time that warnings are relative to. */
  readonly at?: Date | undefined;
}

export interface SyncResult {
  readonly view: string;
  readonly epoch: number;
  readonly via: 'checkpoint' | 'delta' | 'range' | 'none';
  /** Everything fetched: the head, the update and any certificates. */
  readonly bytes: number;
  readonly stateId: string;
  /** How many are installed, if the folder has them. */
  readonly intermediates?: number;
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
      `${folder.path} is pinned to another publisher's key; use a new folder for this one`,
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

/** Newer state is installed whatever the clock says: refusing it would leave older state in force. */
export function timeWarnings(state: ClosureState, now: number): string[] {
  if (now < state.issuedAt - LIMITS.clockSkew) {
    return [
      `the clock is behind this state, issued at ${formatTime(state.issuedAt)}; connections will be refused`,
    ];
  }
  const last = lastHorizon(state);
  if (now > last)
    return [`the feed's newest state ran out at ${formatTime(last)}; connections will be refused`];
  const [first, ...others] = lapsingBy(now + noticeFor(last - state.issuedAt), state.snapshot.sources);
  if (!first) return [];
  const [name, { horizon }] = first;
  const more =
    others.length > 0
      ? `, and ${count(others.length, 'other')} by ${formatTime(others.at(-1)![1].horizon)}`
      : '';
  return [
    `source "${name}" ${horizon < now ? 'ran' : 'runs'} out at ${formatTime(horizon)}${more}; from then on, ` +
      'connections that depend on it are refused until the publisher renews it',
  ];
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

export async function syncFolder(
  folder: StateFolder,
  options: Omit<SyncOptions, 'state'>,
): Promise<SyncResult> {
  const asked = {
    publisher: options.publisher === undefined ? undefined : readPublisherKey(options.publisher),
    view: options.view === undefined ? undefined : checkViewName(options.view),
  };
  if (![undefined, true, false].includes(options.intermediates))
    throw new InputError('"intermediates" must be true or false');
  const source = openFeed(options.feed, options);
  const feed = hash('FEED-ADDRESS', [utf8(options.feed)]);

  return withLock(folder.path, async () => {
    const contents = folder.read();
    const { verified: held, pin: record } = contents;
    const pin = choosePin(folder, contents, asked);
    const cacheHolds = record?.cache?.feed === feed && record.floor?.stateId === held?.state.stateId;

    const reader = new FeedReader(source, pin);
    const { verified, via, validators, skipped } = await reader.catchUp({
      held,
      floor: held?.state ?? record?.floor,
      validators: cacheHolds ? record.cache : undefined,
      onFork: (update) =>
        `the signed statements are kept in ${folder.keepEvidence(held ? [held.attestation, update] : [update])}`,
    });
    const { state } = verified;
    const all = intermediatesOf(state.snapshot);
    const fetched =
      (options.intermediates ?? contents.intermediates !== undefined)
        ? await complete(contents.intermediates ?? new InstalledIntermediates(), all, reader)
        : undefined;
    const exact = fetched?.both.only(all);

    // A state file with no pin file beside it would look like damage.
    if (!record && !held) folder.writePin(pin);
    // At every moment the file of intermediates has those of the installed state. Readers watch the state file alone.
    const changes = fetched?.both !== contents.intermediates || contents.damage.length > 0;
    if (changes) folder.writeIntermediates(fetched?.both);
    if (changes || verified !== held) folder.writeState(verified);
    if (exact !== fetched?.both) folder.writeIntermediates(exact);
    folder.writePin({ ...pin, floor: state, cache: validators && { ...validators, feed } });

    const warnings = [
      ...contents.damage.map((damage) => `repaired the state folder: ${damage}`),
      ...[...skipped, ...(fetched?.skipped ?? [])].map((failure) => `took a longer route: ${failure}`),
      ...timeWarnings(state, options.at?.getTime() ?? Date.now()),
    ];
    return {
      view: pin.view,
      epoch: state.epoch,
      via,
      bytes: reader.bytes,
      stateId: state.stateId,
      ...(exact && { intermediates: exact.size }),
      warnings,
    };
  });
}

/** Brings a state folder up to the feed's newest epoch. A refusal leaves the installed state as it was. */
export function sync(options: SyncOptions): Promise<SyncResult> {
  return syncFolder(new StateFolder(options.state), options);
}
