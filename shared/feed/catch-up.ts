import { UpdateError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import { compareDelegations, type Delegation } from '../update/delegation.js';
import { applyUpdate, authenticate, checkNoFork, type EpochId, recoverableError } from '../update/install.js';
import type { UpdateKind } from '../update/update.js';
import { fetchRoots } from './fetch-attachment.js';
import { type Floor, floorOf, type VerifiedState } from './floor.js';
import { epochFile, type Head, transitionFile, transitionKind } from './layout.js';
import type { FeedReader, FetchedHead } from './reader.js';
import { type HttpValidators, isDamage, isUnavailable } from './source.js';

export interface CatchUpStart {
  /** The state that the client has now. */
  readonly held?: VerifiedState | undefined;
  /** The rollback floor, which a client keeps even if it loses its state. The default is the epoch of `held`. */
  readonly floor?: Floor | undefined;
  /** The ETag and Last-Modified of the head that announced `held`, for a conditional request. */
  readonly validators?: HttpValidators | undefined;
  /** Saves a signed update that contradicts the floor, and returns text for the error that says where it was saved. */
  readonly onFork?: (update: Uint8Array) => string | undefined;
  /** Is called with the reason if a smaller update failed and a larger one was used instead. */
  readonly onDetour?: (problem: string) => void;
}

export interface CatchUpResult {
  readonly verified: VerifiedState;
  readonly via: UpdateKind | 'none';
  /** Absent if the server said that the head has not changed. */
  readonly head?: Head;
  readonly validators: HttpValidators | undefined;
  /** Why the next delegation, which the head announces, could not be fetched or verified. */
  readonly delegationError?: Error;
}

/** One update file that leads to the head's epoch. */
interface Route {
  readonly kind: UpdateKind;
  readonly file: string;
  readonly bytes: number;
}

/** Fetches and verifies the newest state of a view. It trusts nothing but the pinned key, and stores nothing. */
export async function catchUp(reader: FeedReader, given: CatchUpStart): Promise<CatchUpResult> {
  const { held, validators, floor = held && floorOf(held) } = given;
  const start = { ...given, floor };
  const fetched = await reader.head({ validators: held && validators });
  if (!fetched) return { verified: held!, via: 'none', validators };
  try {
    return await followHead(reader, fetched, start);
  } catch (error) {
    // A cache may have served an old head, and the publisher may since have pruned the files that it names.
    const mayBeStale = isUnavailable(error) || (error instanceof UpdateError && error.code === 'rollback');
    const newer = mayBeStale && (await fetchNewerHead(reader, fetched.head, floor));
    if (!newer) throw error;
    return followHead(reader, newer, start);
  }
}

async function followHead(
  reader: FeedReader,
  fetched: FetchedHead,
  start: CatchUpStart,
): Promise<CatchUpResult> {
  const { head } = fetched;
  const { held } = start;
  const delegation = await reader.delegation(head.delegation, held?.delegation);
  const isUpToDate = head.epoch === held?.state.epoch && head.stateId === held.state.stateId;
  const reached = isUpToDate
    ? { verified: held, via: 'none' as const }
    : await fetchState(reader, head, delegation, start);
  try {
    // Record the next delegation only now: the old key stays valid for this epoch, and is revoked after it.
    await reader.delegation(head.nextDelegation);
    return { ...fetched, ...reached };
  } catch (error) {
    if (!(error instanceof UpdateError || isUnavailable(error))) throw error;
    return { head, ...reached, validators: undefined, delegationError: error };
  }
}

/** Tries each update that leads to the head's epoch, smallest first. */
async function fetchState(
  reader: FeedReader,
  head: Head,
  delegation: Delegation | undefined,
  start: CatchUpStart,
): Promise<Pick<CatchUpResult, 'verified' | 'via'>> {
  const { held, floor, onDetour } = start;
  checkNotReplaced(delegation, reader.newest);
  const resetsRollback = compareDelegations(delegation, floor?.delegation) > 0;
  if (floor && !resetsRollback) checkFloor(head, floor);

  const failures: Error[] = [];
  for (const route of routesTo(head, held)) {
    const from = resetsRollback ? { held: route.kind === 'checkpoint' ? undefined : held } : start;
    try {
      const installed = await installRoute(reader, route, head, delegation, from);
      const roots = await fetchRoots(reader, installed.state, held?.roots);
      for (const { message } of failures) onDetour?.(message);
      return { verified: { ...installed, delegation, roots }, via: route.kind };
    } catch (error) {
      // An attacker with the replaced key may have signed the held state, and then no delta applies to it.
      const needsCheckpoint = resetsRollback && from.held && error instanceof UpdateError;
      if (isUnavailable(error) || isDamage(error)) failures.push(error);
      else if (!needsCheckpoint) throw error;
    }
  }
  throw failures.find(isDamage) ?? failures[0]!;
}

function routesTo(head: Head, held: VerifiedState | undefined): Route[] {
  const routes: Route[] = [
    { kind: 'checkpoint', file: epochFile('checkpoint', head), bytes: head.checkpointBytes },
  ];
  const [from, bytes = 0] =
    head.updates.find(([epoch]) => epoch === held?.state.epoch && epoch < head.epoch) ?? [];
  if (from !== undefined)
    routes.unshift({ kind: transitionKind(from, head.epoch), file: transitionFile(from, head), bytes });
  return routes.sort((a, b) => a.bytes - b.bytes);
}

async function installRoute(
  reader: FeedReader,
  route: Route,
  target: EpochId,
  delegation: Delegation | undefined,
  { held, floor, onFork }: CatchUpStart,
): Promise<Pick<VerifiedState, 'state' | 'attestation'>> {
  const signer = { ...reader.pin, delegation };
  const bytes = await reader.file(route.file, Math.min(route.bytes, LIMITS.updateBytes));
  const update = authenticate(bytes, signer);
  if (floor) {
    checkNoFork(update, floor, () => onFork?.(bytes));
    checkFloor(update.to, floor);
  }
  if ((update.kind === 'checkpoint') !== (route.kind === 'checkpoint'))
    throw malformedUpdate(`${route.file} holds a ${update.kind}`);
  if (update.to.epoch !== target.epoch || update.to.stateId !== target.stateId)
    throw malformedUpdate(`${route.file} does not lead to the state that the head names`);
  return {
    state: applyUpdate(update, signer, held?.state),
    attestation: Uint8Array.from(update.attestation),
  };
}

/** Asks for the head again, bypassing caches. Returns undefined if there is none better than the one that failed. */
async function fetchNewerHead(
  reader: FeedReader,
  failed: Head,
  floor?: Floor,
): Promise<FetchedHead | undefined> {
  for (let staleRetries = 1; staleRetries < LIMITS.downloadAttempts; staleRetries++) {
    try {
      const fetched = (await reader.head({ staleRetries }))!;
      const { stateId, epoch, delegation } = fetched.head;
      const mayPassFloor = epoch >= (floor?.epoch ?? 0) || delegation !== failed.delegation;
      if (stateId !== failed.stateId && mayPassFloor) return fetched;
    } catch (error) {
      if (isUnavailable(error) || isDamage(error)) break;
      throw error;
    }
  }
  return undefined;
}

/** Stops an attacker from using a compromised key after the client has seen it replaced. */
function checkNotReplaced(delegation: Delegation | undefined, newest: Delegation | undefined): void {
  if (delegation?.digest === newest?.digest) return;
  const signer = delegation ? `the key of delegation ${delegation.number}` : 'the pinned key itself';
  throw new UpdateError(
    'rollback',
    `the feed's state is signed by ${signer}, which delegation ${newest!.number} has replaced; its operator must ` +
      'publish with the new key, or run "lrplus delegate" again if a restored backup has lost that delegation',
  );
}

/** Stops an attacker from undoing a revocation by replaying an older epoch. */
function checkFloor({ epoch }: EpochId, floor: EpochId): void {
  if (epoch >= floor.epoch) return;
  const problem = `the feed offers epoch ${epoch}, older than the installed epoch ${floor.epoch}`;
  throw recoverableError('rollback', problem);
}
