import { UpdateError, type UpdateReason } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { catchUp } from '../../../shared/feed/catch-up.js';
import type { VerifiedState } from '../../../shared/feed/floor.js';
import { epochFile, type Head, transitionFile } from '../../../shared/feed/layout.js';
import { FeedReader, type FetchedHead } from '../../../shared/feed/reader.js';
import { type CacheUse, type FeedSource, isUnavailable } from '../../../shared/feed/source.js';
import { malformedUpdate } from '../../../shared/state/patch.js';
import {
  compareDelegations,
  type Delegation,
  delegationFile,
  type Delegations,
  newerOf,
} from '../../../shared/update/delegation.js';
import { authenticate, checkNoFork, recoverableError } from '../../../shared/update/install.js';
import { parseUpdate } from '../../../shared/update/update.js';

/** A folder's state, and the newest delegation that the folder has seen. */
export type HeldState = VerifiedState & Delegations;

/** How a folder differs from a feed. `rollback` means that the feed is the older one, as it does for `sync`. */
export interface Difference {
  readonly reason: 'fork' | 'rollback' | 'behind';
  readonly message: string;
}

/** A checkpoint does not name its predecessor, so one from another fork breaks a rule about version numbers instead. */
const FORK_REASONS: readonly UpdateReason[] = ['fork', 'generation-order', 'topology-version'];

/** Makes `catchUp` prefer a delta to a smaller checkpoint, because only a delta names the state that it continues. */
class DeltaFirstReader extends FeedReader {
  lastHead: Head | undefined;

  override async head(cache: CacheUse): Promise<FetchedHead | undefined> {
    const fetched = await super.head(cache);
    this.lastHead = fetched?.head;
    return fetched && { ...fetched, head: { ...fetched.head, checkpointBytes: LIMITS.updateBytes } };
  }
}

function behind(problem: string): Difference {
  return { reason: 'behind', message: `the folder is behind the feed: ${problem}; run "lrplus sync"` };
}

/** `catchUp` refuses an old head unverified. This throws if that head is really another publisher's, or on a fork. */
async function checkOlderHead(reader: FeedReader, head: Head, held: HeldState): Promise<void> {
  const hasDelta = head.updates.some(([from]) => from === head.epoch - 1);
  const file = hasDelta ? transitionFile(head.epoch - 1, head) : epochFile('checkpoint', head);
  try {
    const delegation = await reader.delegation(head.delegation, held.delegation);
    const update = authenticate(await reader.file(file, LIMITS.updateBytes), { ...reader.pin, delegation });
    if (update.to.stateId !== head.stateId)
      throw malformedUpdate(`${file} does not lead to the state that the head names`);
    const { from } = parseUpdate(held.attestation);
    if (from && delegation?.digest === held.delegation?.digest) checkNoFork(update, from);
  } catch (error) {
    // A cache may keep an old head after the files that it names have been pruned.
    if (!isUnavailable(error)) throw error;
  }
}

/** Verifies the feed's newest state as `sync` would, and says what the folder lacks. */
async function findLag(reader: DeltaFirstReader, held: HeldState): Promise<Difference | undefined> {
  const { verified, delegationError } = await catchUp(reader, { held }).catch(async (error: unknown) => {
    if (error instanceof UpdateError && error.code === 'rollback')
      await checkOlderHead(reader, reader.lastHead!, held);
    throw error;
  });
  if (verified !== held) {
    const isRekeyed = compareDelegations(verified.delegation, held.delegation) > 0;
    const signer = isRekeyed ? ` under the newer delegation ${verified.delegation!.number}` : '';
    return behind(
      `it has epoch ${held.state.epoch}, and the feed has epoch ${verified.state.epoch}${signer}`,
    );
  }
  if (delegationError) throw delegationError;

  // The states are the same, but either side may lack a delegation that replaces the signing key.
  const { newest } = reader;
  const { delegation, nextDelegation } = reader.lastHead!;
  if (newest && ![delegation, nextDelegation].includes(delegationFile(newest)))
    throw recoverableError('rollback', `it does not announce delegation ${newest.number}`);
  if (compareDelegations(newest, held.newest) > 0) return behind(`it lacks delegation ${newest!.number}`);
  return undefined;
}

/**
 * Compares a folder's state with what the feed has signed under the folder's pinned key, and stores nothing. It returns
 * undefined if they are the same, and throws if the feed cannot be read or verified. `given` is a delegation that the
 * user has supplied, which replaces older keys as it does for `sync`.
 */
export async function compareWithFeed(
  held: HeldState,
  source: FeedSource,
  given: Delegation | undefined,
): Promise<Difference | undefined> {
  const { publisher, view } = held.state;
  try {
    return await findLag(
      new DeltaFirstReader(source, { publisher, view }, newerOf(held.newest, given)),
      held,
    );
  } catch (error) {
    if (!(error instanceof UpdateError)) throw error;
    if (FORK_REASONS.includes(error.code))
      return { reason: 'fork', message: `the folder and the feed are on different forks: ${error.message}` };
    if (error.code === 'rollback')
      return { reason: 'rollback', message: `the feed is out of date: ${error.message}` };
    throw new UpdateError(error.code, `the feed's view "${view}" does not verify: ${error.message}`);
  }
}
