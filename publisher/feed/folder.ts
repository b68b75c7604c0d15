import fs from 'node:fs';
import path from 'node:path';
import { InputError, readOr, UpdateError, within } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import {
  decodeHead,
  decodeIndex,
  encodeHead,
  encodeIndex,
  epochFile,
  HEAD_FILE,
  INDEX_FILE,
  isViewName,
} from '../../shared/feed/layout.js';
import {
  listFolder,
  makeFolder,
  readFile,
  readIfPresent,
  remove,
  removeTemporaries,
  statIfPresent,
  writeAtomically,
  writeIfChanged,
} from '../../shared/io/files.js';
import { applyPatch, EMPTY_SNAPSHOT } from '../../shared/state/patch.js';
import type { ClosureState, Pin } from '../../shared/state/state.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';
import { applyUpdate, authenticate, type EpochId } from '../../shared/update/install.js';
import { decodePatch } from '../../shared/update/patch-codec.js';
import { delegationsIn } from './delegations.js';
import {
  damagedFeed,
  decodeLedger,
  type Format1Ledger,
  ForeignLedger,
  type Ledger,
  type Signed,
} from './ledger.js';
import { obsoleteFiles } from './retention.js';
import type { BaseEpoch } from './transition.js';

export interface PublishedEpoch {
  readonly ledger: Signed<Ledger | Format1Ledger>;
  readonly state: ClosureState;
}

/** Returns the result of `read`, or undefined if the file that it reads is missing or does not verify. */
function ifValid<T>(read: () => T): T | undefined {
  return readOr(undefined, () => readOr(undefined, read, UpdateError), InputError);
}

function epochOf(file: string): number {
  return Number(/-(\d+)-[0-9a-f]{16}\.lrp$/.exec(file)?.[1] ?? 0);
}

/** Web servers derive an ETag from a file's size and its time in seconds, so each version is dated a second later. */
function replaceServedFile(file: string, content: Buffer): void {
  const before = statIfPresent(file)?.mtimeMs ?? 0;
  writeAtomically(file, content, new Date(Math.max(Date.now(), before + SECOND + 1)));
}

/** One view's folder in a feed. Writing the ledger commits an epoch, and the head then announces it. */
export class ViewFolder {
  readonly #folder: string;
  readonly #pin: Pin;
  readonly #delegations: readonly Delegation[];

  constructor(
    feed: string,
    pin: Pin,
    delegations: readonly Delegation[] = delegationsIn(feed, pin.publisher),
  ) {
    this.#folder = path.join(feed, pin.view);
    this.#pin = pin;
    this.#delegations = delegations;
  }

  #path(file: string): string {
    return path.join(this.#folder, file);
  }

  read(file: string): Buffer | undefined {
    return readIfPresent(this.#path(file));
  }

  #announcedEpoch(): number {
    const head = this.read(HEAD_FILE);
    // A damaged head will be rewritten from the ledger, but it proves that at least one epoch was published.
    return head ? readOr(1, () => decodeHead(head).epoch, UpdateError) : 0;
  }

  /** Returns the newest ledger, or undefined for a new view. */
  ledger(): PublishedEpoch['ledger'] | undefined {
    const files = fs.existsSync(this.#folder) ? listFolder(this.#folder) : [];
    const [newest] = files
      .filter((file) => file.startsWith('ledger-'))
      .sort((a, b) => epochOf(b) - epochOf(a));
    // A killed run may have left the files of one further epoch, which it never announced.
    const seen = Math.max(this.#announcedEpoch(), ...files.map((file) => epochOf(file) - 1));
    if (seen > epochOf(newest ?? ''))
      throw damagedFeed(`${this.#folder} reached epoch ${seen}, but that epoch's ledger is gone`);
    if (!newest) return undefined;

    const bytes = readFile(this.#path(newest));
    const ledger = within(this.#path(newest), () => decodeLedger(bytes, this.#pin, this.#delegations));
    if (ledger.head.epoch === epochOf(newest)) return ledger;
    throw damagedFeed(`${this.#path(newest)} is the ledger of epoch ${ledger.head.epoch}`);
  }

  /** Whether this view belongs to the pinned key. If the view is damaged, the answer is assumed to be yes. */
  belongsToPublisher(): boolean {
    try {
      this.ledger();
      return true;
    } catch (error) {
      if (error instanceof InputError) return !(error.cause instanceof ForeignLedger);
      throw error;
    }
  }

  /** Tells clients of a delegation before any epoch is signed under it. */
  announce(delegation: Delegation): void {
    const file = this.#path(HEAD_FILE);
    // A damaged head is skipped, since the next run rewrites it.
    const head = readOr(undefined, () => decodeHead(readFile(file)), UpdateError);
    if (head) replaceServedFile(file, encodeHead({ ...head, nextDelegation: delegationFile(delegation) }));
  }

  /** Returns the newest epoch, or undefined for a new view. */
  load(): PublishedEpoch | undefined {
    const ledger = this.ledger();
    if (!ledger) return undefined;
    const file = this.#path(epochFile('checkpoint', ledger.head));
    const signer = { ...this.#pin, delegation: ledger.signedUnder };
    const state = ifValid(() => applyUpdate(authenticate(readFile(file), signer), this.#pin));
    if (state?.stateId === ledger.head.stateId) return { ledger, state };
    throw damagedFeed(`${file} is missing or damaged`);
  }

  /** Reads an earlier epoch from its checkpoint. Returns undefined if that file is missing or damaged. */
  loadBase(epoch: EpochId & { readonly delegation?: string | undefined }): BaseEpoch | undefined {
    const delegation = this.#delegations.find((each) => delegationFile(each) === epoch.delegation);
    const file = this.#path(epochFile('checkpoint', epoch));
    return ifValid(() => {
      const { to, payload } = authenticate(readFile(file), { ...this.#pin, delegation });
      if (to.stateId !== epoch.stateId) return undefined;
      return { ...to, snapshot: applyPatch(EMPTY_SNAPSHOT, decodePatch(EMPTY_SNAPSHOT, payload)) };
    });
  }

  /** Writes an epoch's files, which nothing refers to yet. */
  stage(files: ReadonlyMap<string, Buffer>): void {
    makeFolder(this.#folder);
    removeTemporaries(this.#folder);
    for (const [file, content] of files) writeIfChanged(this.#path(file), content);
  }

  /** Writes the ledger and the head, and then prunes the files that no client can still need. */
  commit(ledger: Ledger, signedLedger: Buffer): void {
    writeAtomically(this.#path(epochFile('ledger', ledger.head)), signedLedger);
    replaceServedFile(this.#path(HEAD_FILE), encodeHead(ledger.head));
    for (const file of obsoleteFiles(listFolder(this.#folder), ledger)) remove(this.#path(file));
  }
}

/** The names of all view folders, including any whose first run was killed before it wrote a head. */
export function viewFoldersIn(feed: string): string[] {
  const isFolder = (name: string): boolean => statIfPresent(path.join(feed, name))?.isDirectory() === true;
  return fs.existsSync(feed) ? listFolder(feed).filter((name) => isViewName(name) && isFolder(name)) : [];
}

export function viewsIn(feed: string): string[] {
  return viewFoldersIn(feed).filter((name) => fs.existsSync(path.join(feed, name, HEAD_FILE)));
}

/** The views that the feed's index lists, but whose head and ledgers are all gone. */
export function lostViewsIn(feed: string): string[] {
  const index = readIfPresent(path.join(feed, INDEX_FILE));
  const folders = viewFoldersIn(feed);
  const isLost = (view: string): boolean =>
    !folders.includes(view) ||
    !listFolder(path.join(feed, view)).some((file) => file === HEAD_FILE || file.startsWith('ledger-'));
  return index ? readOr([], () => decodeIndex(index), UpdateError).filter(isLost) : [];
}

export function checkViewSet(views: ReadonlySet<string>): void {
  if (views.size > LIMITS.views)
    throw new InputError(
      `a feed holds at most ${LIMITS.views} views, the most that fit in a catalog; put the others in another feed`,
    );
  if (new Set([...views].map((view) => view.toLowerCase())).size < views.size) {
    throw new InputError(
      "two of the feed's view names differ only in case, which some file systems cannot tell apart",
    );
  }
}

/** Lists the views for origins, which cannot list a folder over HTTP. */
export function writeIndex(feed: string): void {
  const file = path.join(feed, INDEX_FILE);
  const index = encodeIndex(viewsIn(feed));
  if (!readIfPresent(file)?.equals(index)) replaceServedFile(file, index);
}
