import { codeOf, InputError } from '../../shared/base/errors.js';
import { DAY, LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { Mandate } from '../../shared/update/signature.js';
import type { PublishedEpoch, ViewFolder } from '../feed/folder.js';
import type { RunSettings } from '../settings.js';
import type { FeedMemory } from '../status/memory.js';

/** What a view's next epoch follows. */
export interface Start {
  readonly previous: PublishedEpoch | undefined;
  /** For a recovery: its epoch, topology version, root-set generation and the generation of every record. */
  readonly leap?: number;
}

function checkTime(
  view: string,
  { epoch, issuedAt }: ClosureState,
  { at, horizon, force, warn }: RunSettings,
): void {
  if (at < issuedAt - LIMITS.clockSkew && !force) {
    throw new InputError(
      `view "${view}": epoch ${epoch} was issued at ${formatTime(issuedAt)}, after the publishing time; ` +
        'check the clock, and if it was that epoch which had the wrong time, repeat with --recover',
    );
  }
  if (at - issuedAt > Math.max(2 * horizon, DAY)) {
    warn(
      `epoch ${epoch} was issued ${count(Math.floor((at - issuedAt) / DAY), 'day')} before this one; ` +
        'if the clock is ahead or the feed is from an old backup, put that right and publish with --recover',
    );
  }
}

function loadIfSound(folder: ViewFolder): PublishedEpoch | undefined {
  try {
    return folder.load();
  } catch (error) {
    if (codeOf(error) === 'state-damaged') return undefined;
    throw error;
  }
}

/**
 * Each number rises by at most one an epoch, and no feed makes an epoch a millisecond. The clock in milliseconds is
 * therefore above all that was ever signed and lost, earlier recoveries included.
 */
export function startOf(
  view: string,
  folder: ViewFolder,
  { recoveredIn = 0, hasDropped }: FeedMemory,
  delegation: Mandate | undefined,
  run: RunSettings,
): Start {
  const previous = run.recover ? loadIfSound(folder) : folder.load();
  if (!previous) return { previous, ...((recoveredIn > 0 || hasDropped) && { leap: Date.now() }) };
  const { state, ledger } = previous;
  const highest = Math.max(state.epoch, state.topologyVersion, state.rootSetGeneration);
  const isBehind = ('run' in ledger ? ledger.run : 0) < recoveredIn;
  // Clients begin to count anew under a new delegation, so there a thief's numbers can be left behind.
  if (isBehind && highest >= Date.now() && ledger.signedUnder?.digest !== delegation?.digest)
    return { previous: undefined, leap: Date.now() };
  if (highest >= Number.MAX_SAFE_INTEGER)
    throw new InputError(
      `view "${view}" has run out of numbers, as only a thief of its key could make it; delegate, and publish with --recover`,
    );
  if (isBehind) return { previous, leap: Math.max(Date.now(), highest + 1) };
  checkTime(view, state, run);
  return { previous };
}
