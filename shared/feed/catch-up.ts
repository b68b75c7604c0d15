import { InputError, UpdateError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import type { ClosureState, Pin } from '../state/state.js';
import { applyUpdate, authenticate, checkNoFork, type EpochId } from '../update/install.js';
import type { UpdateKind } from '../update/update.js';
import {
  decodeHead,
  decodeRoots,
  epochFile,
  type Head,
  HEAD_FILE,
  type RootCertificates,
  rootsFile,
  transitionFile,
  transitionKind,
} from './layout.js';

/** HTTP validators, for a conditional request. */
export interface HttpValidators {
  readonly etag: string;
  readonly lastModified: string;
}

export type Download =
  { readonly bytes: Uint8Array; readonly validators?: HttpValidators } | 'missing' | 'unchanged';

export interface FeedSource {
  readonly location: string;
  read(path: string, maxBytes: number, validators?: HttpValidators): Promise<Download>;
}

/** A state with what it takes to use it and to prove where it came from. */
export interface VerifiedState {
  readonly state: ClosureState;
  readonly roots: RootCertificates;
  /** The publisher's signed statement of this state. */
  readonly attestation: Uint8Array;
}

export interface CatchUpStart {
  readonly held?: VerifiedState | undefined;
  /** Needed only where `held` was lost or is behind it. */
  readonly floor?: EpochId | undefined;
  /** Of the head that `held` came from. */
  readonly validators?: HttpValidators | undefined;
  /** Is given a signed update that contradicts the floor, and says where it kept it. */
  readonly onFork?: (update: Uint8Array) => string;
}

export interface CatchUpResult {
  readonly verified: VerifiedState;
  readonly via: UpdateKind | 'none';
  /** Absent if the server said that it has not changed. */
  readonly head?: Head;
  readonly validators: HttpValidators | undefined;
  /** Cheaper routes that failed. */
  readonly skipped: readonly string[];
}

interface UpdateRoute {
  readonly kind: UpdateKind;
  readonly file: string;
  readonly bytes: number;
}

class MissingFile extends InputError {}

/** Reads one view of a feed. It does no I/O of its own and trusts nothing but the pinned key. */
export class FeedReader {
  /** Fetched so far. */
  bytes = 0;
  readonly #source: FeedSource;
  readonly #pin: Pin;

  constructor(source: FeedSource, pin: Pin) {
    this.#source = source;
    this.#pin = pin;
  }

  /** Reaches the feed's newest state by the cheapest route that works. */
  async catchUp(start: CatchUpStart): Promise<CatchUpResult> {
    try {
      return await this.#attempt(start);
    } catch (error) {
      // The publisher may have moved on and pruned the files since the head was read.
      if (!(error instanceof MissingFile)) throw error;
      return this.#attempt(start);
    }
  }

  /** Loads the checkpoint of one particular epoch. */
  checkpoint(target: EpochId): Promise<VerifiedState> {
    const route = {
      kind: 'checkpoint',
      file: epochFile('checkpoint', target),
      bytes: LIMITS.updateBytes,
    } as const;
    return this.#follow(route, target, {});
  }

  async #attempt(start: CatchUpStart): Promise<CatchUpResult> {
    const { held } = start;
    const floor = start.floor ?? held?.state;
    const download = await this.#download(HEAD_FILE, LIMITS.headBytes, held && start.validators);
    if (download === 'unchanged')
      return { verified: held!, via: 'none', validators: start.validators, skipped: [] };
    const head = decodeHead(download.bytes);
    const seen = { head, validators: download.validators };
    if (floor) checkFloor(head, floor);
    if (head.epoch === held?.state.epoch && head.stateId === held.state.stateId) {
      return { verified: held, via: 'none', ...seen, skipped: [] };
    }

    const failures: Error[] = [];
    for (const route of routesTo(head, held)) {
      try {
        const verified = await this.#follow(route, head, { ...start, floor });
        const skipped = failures.map((failure) => failure.message);
        return { verified, via: route.kind, ...seen, skipped };
      } catch (error) {
        if (!(error instanceof MissingFile || isDamage(error))) throw error;
        failures.push(error);
      }
    }
    throw failures.find(isDamage) ?? failures[0]!;
  }

  async #follow(
    route: UpdateRoute,
    target: EpochId,
    { held, floor, onFork }: CatchUpStart,
  ): Promise<VerifiedState> {
    const bytes = await this.#fetch(route.file, Math.min(route.bytes, LIMITS.updateBytes));
    const update = authenticate(bytes, this.#pin);
    if (floor) {
      checkNoFork(update, floor, () => onFork?.(bytes));
      checkFloor(update.to, floor);
    }
    if ((update.kind === 'checkpoint') !== (route.kind === 'checkpoint'))
      throw malformedUpdate(`${route.file} holds a ${update.kind}`);
    if (update.to.epoch !== target.epoch || update.to.stateId !== target.stateId) {
      throw malformedUpdate(`${route.file} does not lead to the state that the head names`);
    }

    const state = applyUpdate(update, this.#pin, held?.state);
    const ids = state.topology.roots;
    const roots = ids.every((id) => held?.roots.has(id))
      ? new Map(ids.map((id) => [id, held!.roots.get(id)!]))
      : decodeRoots(await this.#fetch(rootsFile(ids), LIMITS.updateBytes), ids);
    return { state, roots, attestation: Uint8Array.from(update.attestation) };
  }

  async #fetch(file: string, maxBytes: number): Promise<Uint8Array> {
    return ((await this.#download(file, maxBytes)) as { bytes: Uint8Array }).bytes;
  }

  async #download(
    file: string,
    maxBytes: number,
    validators?: HttpValidators,
  ): Promise<Exclude<Download, 'missing'>> {
    const path = `${this.#pin.view}/${file}`;
    const download = await this.#source.read(path, maxBytes, validators);
    if (download === 'missing') {
      const advice = file === HEAD_FILE ? "check the feed's address and the view's name" : 'try again later';
      throw new MissingFile(`the feed ${this.#source.location} has no ${path}; ${advice}`);
    }
    if (download !== 'unchanged') this.bytes += download.bytes.length;
    return download;
  }
}

function checkFloor({ epoch }: EpochId, floor: EpochId): void {
  if (epoch < floor.epoch) {
    throw new UpdateError(
      'rollback',
      `the feed offers epoch ${epoch}, older than the installed epoch ${floor.epoch}`,
    );
  }
}

/** A file spoiled on its way may have a sound alternative. A signed update that breaks a rule has none. */
function isDamage(error: unknown): error is UpdateError {
  return (
    error instanceof UpdateError && ['malformed-update', 'bad-signature', 'too-large'].includes(error.code)
  );
}

function routesTo(head: Head, held: VerifiedState | undefined): UpdateRoute[] {
  const routes: UpdateRoute[] = [
    { kind: 'checkpoint', file: epochFile('checkpoint', head), bytes: head.checkpointBytes },
  ];
  const [from, bytes = 0] =
    head.updates.find(([epoch]) => epoch === held?.state.epoch && epoch < head.epoch) ?? [];
  if (from !== undefined)
    routes.unshift({ kind: transitionKind(from, head.epoch), file: transitionFile(from, head), bytes });
  return routes.sort((a, b) => a.bytes - b.bytes);
}
