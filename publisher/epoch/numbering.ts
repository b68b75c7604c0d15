import { InputError } from '../../shared/base/errors.js';
import { type CertId, profileId } from '../../shared/base/identity.js';
import { DAY, LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { POLICY_COMPILER } from '../../shared/state/compiler.js';
import type { Role } from '../../shared/state/graph.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { DelegatedSigner } from '../../shared/update/signature.js';
import type { PublishedEpoch, ViewFolder } from '../feed/folder.js';
import { unlessDamaged } from '../feed/ledger.js';
import type { RunSettings } from '../settings.js';
import type { FeedMemory } from '../status/memory.js';

/** The starting point for a view's next epoch. */
export interface Start {
  readonly previous: PublishedEpoch | undefined;
  /** In a recovery, the new epoch number. It is also the topology version and every generation. */
  readonly recoveryEpoch?: number;
}

function checkTime(
  view: string,
  { epoch, issuedAt }: ClosureState,
  { at, horizon, force, warn }: RunSettings,
): void {
  if (at < issuedAt - LIMITS.clockSkew && !force) {
    throw new InputError(
      `view "${view}": epoch ${epoch} was issued at ${formatTime(issuedAt)}, after the publishing time; ` +
        'check the clock, and repeat with --recover if that epoch had the wrong time',
    );
  }
  if (at - issuedAt > Math.max(2 * horizon, DAY)) {
    warn(
      `epoch ${epoch} was issued ${count(Math.floor((at - issuedAt) / DAY), 'day')} before this one; ` +
        'if the clock is ahead or the feed is from an old backup, correct that and publish with --recover',
    );
  }
}

/**
 * A recovery takes its numbers from the clock, in milliseconds. Each number rises by at most one per epoch, and an
 * epoch takes more than a millisecond, so the clock is above every number in any lost epoch, even an earlier recovery.
 */
export function startOf(
  view: string,
  folder: ViewFolder,
  { recoveredIn = 0, hasDropped }: FeedMemory,
  delegation: DelegatedSigner | undefined,
  run: RunSettings,
): Start {
  const previous = run.recover ? unlessDamaged(() => folder.load()) : folder.load();
  if (!previous) return { previous, ...((recoveredIn > 0 || hasDropped) && { recoveryEpoch: Date.now() }) };
  const { state, ledger } = previous;
  const highest = Math.max(state.epoch, state.topologyVersion, state.rootSetGeneration);
  const needsRecovery = ('run' in ledger ? ledger.run : 0) < recoveredIn;
  // A new delegation resets clients' rollback floors, so huge numbers that an attacker signed can then be ignored.
  if (needsRecovery && highest >= Date.now() && ledger.signedUnder?.digest !== delegation?.digest)
    return { previous: undefined, recoveryEpoch: Date.now() };
  if (highest >= Number.MAX_SAFE_INTEGER)
    throw new InputError(
      `view "${view}" has reached the maximum epoch number, which suggests that its key is compromised; run "lrplus delegate", then publish with --recover`,
    );
  if (needsRecovery) return { previous, recoveryEpoch: Math.max(Date.now(), highest + 1) };
  checkTime(view, state, run);
  return { previous };
}

/**
 * An origin sends the same selector to all clients of a profile, so a lineage must keep the same records within one
 * profile. A root that gains or loses a policy record therefore changes the root set, unless the profile is new anyway.
 */
export function nextRootSetGeneration(
  previous: PublishedEpoch | undefined,
  roots: ReadonlyMap<CertId, Role>,
  compilerVersion: number,
): number {
  if (!previous) return 1;
  const { state, ledger } = previous;
  const { topology, rootSetGeneration } = state;
  if ([...roots.keys()].join() !== topology.roots.join()) return rootSetGeneration + 1;
  if (compilerVersion === state.compilerVersion)
    return rootSetGeneration + Number([...roots].some(([id, role]) => topology.nodes.get(id)!.role !== role));
  // If the view used this compiler before, clients may still hold that profile, with different root policies.
  const profile = profileId({ ...state, compilerVersion });
  const wasUsed = ledger.history.some((old) => old.profile === profile);
  return rootSetGeneration + Number(compilerVersion === POLICY_COMPILER && wasUsed);
}
