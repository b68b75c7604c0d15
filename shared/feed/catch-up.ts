import { asBuffer } from '../base/bytes.js';
import { InputError, UpdateError } from '../base/errors.js';
import type { CertId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import type { ClosureState, Pin } from '../state/state.js';
import { compareDelegations, type Delegation, delegationFile, newerOf } from '../update/delegation.js';
import { applyUpdate, authenticate, checkNoFork, CURE, type EpochId } from '../update/install.js';
import type { UpdateKind } from '../update/update.js';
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
import {
  type CacheUse,
  type Download,
  type FeedSource,
  fetchDelegation,
  type HttpValidators,
  isDamage,
  isUnavailable,
} from './source.js';

/** A state with what it takes to use it and to prove where it came from. */
export interface VerifiedState {
  readonly state: ClosureState;
  readonly roots: RootCertificates;
  /** The publisher's signed statement of this state. */
  readonly attestation: Uint8Array;
  /** The one that it was signed under. */
  readonly delegation?: Delegation | undefined;
}

/** Where a client stands. Under a newer delegation the count begins anew, so a thief's numbers bind nobody. */
export type Floor = EpochId & Pick<VerifiedState, 'delegation'>;

export function floorOf({ state: { epoch, stateId }, delegation }: VerifiedState): Floor {
  return { epoch, stateId, delegation };
}

/** Positive if `a` is the later. */
export function compareFloors(a: Floor, b: Floor): number {
  return compareDelegations(a.delegation, b.delegation) || a.epoch - b.epoch;
}

export interface CatchUpStart {
  readonly held?: VerifiedState | undefined;
  /** Needed only where `held` was lost or is behind it. */
  readonly floor?: Floor | undefined;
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
  /** Why a delegation that the head announces could not be taken. */
  readonly unread?: Error;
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
  /** The newest delegation seen. It stays even if the update that came with it fails. */
  newest: Delegation | undefined;
  readonly pin: Pin;
  readonly #source: FeedSource;

  constructor(source: FeedSource, pin: Pin, newest?: Delegation) {
    this.#source = source;
    this.pin = pin;
    this.newest = newest;
  }

  /** Reaches the feed's newest state by the cheapest route that works. */
  async catchUp(given: CatchUpStart): Promise<CatchUpResult> {
    const { held, validators, floor = held && floorOf(held) } = given;
    const start = { ...given, floor };
    const first = await this.#head({ validators: held && validators });
    if (!first) return { verified: held!, via: 'none', validators, skipped: [] };
    try {
      return await this.#reach(first, start);
    } catch (error) {
      // A cache may have an old head, and the publisher may since have pruned the files that it names.
      const outdated = isUnavailable(error) || (error instanceof UpdateError && error.code === 'rollback');
      const newer = outdated && (await this.#newerHead(first.head, floor));
      if (!newer) throw error;
      return this.#reach(newer, start);
    }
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

  /** Nothing if it has not changed. */
  async #head(cache: CacheUse): Promise<HeadCopy | undefined> {
    const download = await this.#download(HEAD_FILE, LIMITS.headBytes, cache);
    if (download === 'unchanged') return undefined;
    return { head: decodeHead(download.bytes), validators: download.validators };
  }

  async #newerHead(failed: Head, floor: Floor | undefined): Promise<HeadCopy | undefined> {
    for (let insistence = 1; insistence < LIMITS.downloadAttempts; insistence++) {
      try {
        const copy = (await this.#head({ insistence }))!;
        const { stateId, epoch, delegation } = copy.head;
        if (stateId !== failed.stateId && (epoch >= (floor?.epoch ?? 0) || delegation !== failed.delegation))
          return copy;
      } catch (error) {
        if (isUnavailable(error) || isDamage(error)) break;
        throw error;
      }
    }
    return undefined;
  }

  async #delegation(
    file: string | undefined,
    held: VerifiedState | undefined,
  ): Promise<Delegation | undefined> {
    const known = [this.newest, held?.delegation].find((each) => each && delegationFile(each) === file);
    if (known || file === undefined) return known;
    const delegation = await fetchDelegation(this.#source, file, this.pin.publisher);
    this.bytes += delegation.bytes.length;
    this.newest = newerOf(this.newest, delegation);
    return delegation;
  }

  /** A delegation that no epoch is signed under yet ends the older key too, but for the epoch that announces it. */
  async #reach(seen: HeadCopy, start: CatchUpStart): Promise<CatchUpResult> {
    const result = { ...seen, ...(await this.#reachState(seen.head, start)) };
    try {
      await this.#delegation(seen.head.nextDelegation, undefined);
      return result;
    } catch (error) {
      if (!(error instanceof UpdateError || isUnavailable(error))) throw error;
      return { ...result, validators: undefined, unread: error };
    }
  }

  async #reachState(
    head: Head,
    start: CatchUpStart,
  ): Promise<Pick<CatchUpResult, 'verified' | 'via' | 'skipped'>> {
    const { held, floor } = start;
    const delegation = await this.#delegation(head.delegation, held);
    if (head.epoch === held?.state.epoch && head.stateId === held.state.stateId)
      return { verified: held, via: 'none', skipped: [] };
    checkInForce(delegation, this.newest);
    const isFreed = compareDelegations(delegation, floor?.delegation) > 0;
    if (floor && !isFreed) checkFloor(head, floor);

    const failures: Error[] = [];
    for (const route of routesTo(head, held)) {
      const from = isFreed ? { held: route.kind === 'checkpoint' ? undefined : held } : start;
      try {
        const { state, attestation } = await this.#follow(route, head, delegation, from);
        const verified = { state, attestation, delegation, roots: await this.rootsOf(state, held?.roots) };
        return { verified, via: route.kind, skipped: failures.map((failure) => failure.message) };
      } catch (error) {
        if (isUnavailable(error) || isDamage(error)) failures.push(error);
        // What is installed may be a thief's, and then no delta leads on from it.
        else if (!(isFreed && from.held && error instanceof UpdateError)) throw error;
      }
    }
    throw failures.find(isDamage) ?? failures[0]!;
  }

  async #follow(
    route: UpdateRoute,
    target: EpochId,
    delegation: Delegation | undefined,
    { held, floor, onFork }: CatchUpStart,
  ): Promise<Pick<VerifiedState, 'state' | 'attestation'>> {
    const signer = { ...this.pin, delegation };
    const bytes = await this.file(route.file, Math.min(route.bytes, LIMITS.updateBytes));
    const update = authenticate(bytes, signer);
    if (floor) {
      checkNoFork(update, floor, () => onFork?.(bytes));
      checkFloor(update.to, floor);
    }
    if ((update.kind === 'checkpoint') !== (route.kind === 'checkpoint'))
      throw malformedUpdate(`${route.file} holds a ${update.kind}`);
    if (update.to.epoch !== target.epoch || update.to.stateId !== target.stateId) {
      throw malformedUpdate(`${route.file} does not lead to the state that the head names`);
    }
    return {
      state: applyUpdate(update, signer, held?.state),
      attestation: Uint8Array.from(update.attestation),
    };
  }

  /** A state's root certificates, fetched unless all are among `known`. */
  async rootsOf(state: ClosureState, known?: RootCertificates): Promise<RootCertificates> {
    const ids = state.topology.roots;
    return ids.every((id) => known?.has(id))
      ? new Map(ids.map((id) => [id, known!.get(id)!]))
      : decodeRoots(await this.file(rootsFile(ids), LIMITS.updateBytes), ids);
  }

  /** One of the view's files, unchecked. */
  async file(file: string, maxBytes: number): Promise<Buffer> {
    return asBuffer(((await this.#download(file, maxBytes)) as { bytes: Uint8Array }).bytes);
  }

  async #download(file: string, maxBytes: number, cache?: CacheUse): Promise<Exclude<Download, 'missing'>> {
    const path = `${this.pin.view}/${file}`;
    const download = await this.#source.read(path, maxBytes, cache);
    if (download === 'missing') {
      const advice = file === HEAD_FILE ? "check the feed's address and the view's name" : 'try again later';
      throw new InputError(`the feed ${this.#source.location} has no ${path}; ${advice}`);
    }
    if (download !== 'unchanged') this.bytes += download.bytes.length;
    return download;
  }
}

function checkInForce(delegation: Delegation | undefined, newest: Delegation | undefined): void {
  if (delegation?.digest === newest?.digest) return;
  throw new UpdateError(
    'rollback',
    `the feed offers state under ${delegation ? `delegation ${delegation.number}` : 'the first key'}, which delegation ${newest!.number} has ended; ` +
      'its operator must publish under that one, or, if a restored feed has lost it, run "lrplus delegate" again',
  );
}

function checkFloor({ epoch }: EpochId, floor: EpochId): void {
  if (epoch < floor.epoch) {
    throw new UpdateError(
      'rollback',
      `the feed offers epoch ${epoch}, older than the installed epoch ${floor.epoch}; ${CURE}`,
    );
  }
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
