import { asBuffer } from '../base/bytes.js';
import { InputError, UpdateError } from '../base/errors.js';
import type { CertId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import type { ClosureState, Pin } from '../state/state.js';
import { applyUpdate, authenticate, checkNoFork, type EpochId } from '../update/install.js';
import type { Update, UpdateKind } from '../update/update.js';
import { decodeIntermediates, hasOwnFile, intermediatesFile } from './intermediates.js';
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

export interface CacheUse {
  readonly validators?: HttpValidators | undefined;
  /** How many copies of this file have just proved to be out of date. */
  readonly insistence?: number;
}

export interface FeedSource {
  readonly location: string;
  read(path: string, maxBytes: number, cache?: CacheUse): Promise<Download>;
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

interface HeadCopy {
  readonly head: Head;
  readonly validators: HttpValidators | undefined;
}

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
    const { held, validators } = start;
    const first = await this.#head({ validators: held && validators });
    if (!first) return { verified: held!, via: 'none', validators, skipped: [] };
    try {
      return await this.#reach(first, start);
    } catch (error) {
      // A cache may have an old head, and the publisher may since have pruned the files that it names.
      const outdated = isUnavailable(error) || (error instanceof UpdateError && error.code === 'rollback');
      const newer = outdated && (await this.#newerHead(first.head, start));
      if (!newer) throw error;
      return this.#reach(newer, start);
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

  /**
   * The states between `known` and `newest`, oldest first, from epoch `oldest` at the earliest. Each delta names
   * its predecessor, so they are found backwards. A file that fails ends the search, with what was found.
   */
  async epochsBefore(
    newest: EpochId,
    oldest: number,
    known: ClosureState | undefined,
  ): Promise<{ states: ClosureState[]; failure: Error | undefined }> {
    const [deltas, states] = [[] as Update[], [] as ClosureState[]];
    const limit = Math.max(oldest, known?.epoch ?? 1, newest.epoch - LIMITS.retainedEpochs);
    let [first, failure] = [newest, undefined as Error | undefined];
    const attempt = (step: () => Promise<void>): Promise<void> =>
      step().catch((error: unknown) => {
        if (!(error instanceof UpdateError || isUnavailable(error))) throw error;
        failure ??= error;
      });
    if (known?.epoch === newest.epoch - 1) return { states, failure };

    await attempt(async () => {
      for (; first.epoch > limit; first = deltas[0]!.from!)
        deltas.unshift(await this.#update('delta', first));
    });
    await attempt(async () => {
      if (deltas.length === 0) return;
      const steps = deltas.slice(0, -1);
      if (first.stateId !== known?.stateId)
        states.push(applyUpdate(await this.#update('checkpoint', first), this.#pin));
      for (const delta of steps) states.push(applyUpdate(delta, this.#pin, states.at(-1) ?? known));
    });
    return { states, failure };
  }

  /** The certificates that a client is `lacking` of a state's intermediates, and perhaps more of `all`. */
  async intermediates(
    lacking: readonly CertId[],
    all: readonly CertId[],
  ): Promise<{ certificates: Map<CertId, Buffer>; skipped: string[] }> {
    const take = async (ids: readonly CertId[]): Promise<Map<CertId, Buffer>> =>
      decodeIntermediates(await this.file(intermediatesFile(ids), LIMITS.updateBytes), ids);
    if (lacking.length === 0) return { certificates: new Map(), skipped: [] };
    const skipped: string[] = [];
    try {
      if (hasOwnFile(lacking, all)) return { certificates: await take(lacking), skipped };
    } catch (error) {
      // A feed has no such file for an epoch that it no longer keeps.
      if (error instanceof UpdateError) skipped.push(error.message);
      else if (!isUnavailable(error)) throw error;
    }
    return { certificates: await take(all), skipped };
  }

  async #update(kind: 'checkpoint' | 'delta', target: EpochId): Promise<Update> {
    const file = epochFile(kind, target);
    const update = authenticate(await this.file(file, LIMITS.updateBytes), this.#pin);
    const start = kind === 'delta' ? target.epoch - 1 : undefined;
    if (update.to.stateId === target.stateId && update.from?.epoch === start) return update;
    throw malformedUpdate(`${file} does not hold what its name says`);
  }

  /** Nothing if it has not changed. */
  async #head(cache: CacheUse): Promise<HeadCopy | undefined> {
    const download = await this.#download(HEAD_FILE, LIMITS.headBytes, cache);
    if (download === 'unchanged') return undefined;
    return { head: decodeHead(download.bytes), validators: download.validators };
  }

  async #newerHead(failed: Head, { held, floor = held?.state }: CatchUpStart): Promise<HeadCopy | undefined> {
    for (let insistence = 1; insistence < LIMITS.downloadAttempts; insistence++) {
      try {
        const copy = (await this.#head({ insistence }))!;
        if (copy.head.stateId !== failed.stateId && copy.head.epoch >= (floor?.epoch ?? 0)) return copy;
      } catch (error) {
        if (isUnavailable(error) || isDamage(error)) break;
        throw error;
      }
    }
    return undefined;
  }

  async #reach(seen: HeadCopy, start: CatchUpStart): Promise<CatchUpResult> {
    const [{ head }, { held, floor = held?.state }] = [seen, start];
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
        if (!(isUnavailable(error) || isDamage(error))) throw error;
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
    const bytes = await this.file(route.file, Math.min(route.bytes, LIMITS.updateBytes));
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
      : decodeRoots(await this.file(rootsFile(ids), LIMITS.updateBytes), ids);
    return { state, roots, attestation: Uint8Array.from(update.attestation) };
  }

  /** One of the view's files, unchecked. */
  async file(file: string, maxBytes: number): Promise<Buffer> {
    return asBuffer(((await this.#download(file, maxBytes)) as { bytes: Uint8Array }).bytes);
  }

  async #download(file: string, maxBytes: number, cache?: CacheUse): Promise<Exclude<Download, 'missing'>> {
    const path = `${this.#pin.view}/${file}`;
    const download = await this.#source.read(path, maxBytes, cache);
    if (download === 'missing') {
      const advice = file === HEAD_FILE ? "check the feed's address and the view's name" : 'try again later';
      throw new InputError(`the feed ${this.#source.location} has no ${path}; ${advice}`);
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

/** Servers say it in many ways: S3 answers 403 for a file that it lacks. */
function isUnavailable(error: unknown): error is InputError {
  return error instanceof InputError && (error.code === 'bad-input' || error.code === 'no-connection');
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
