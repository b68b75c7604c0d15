import { LIMITS } from '../../shared/base/limits.js';
import { epochFile, type Head, rootsFile } from '../../shared/feed/layout.js';
import { isLeafFileName } from '../../shared/leaves/listing.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';
import type { EpochMemory, Ledger } from './ledger.js';

export interface RetentionPlan {
  /** What the next ledger remembers. */
  readonly history: EpochMemory[];
  /** The epochs that get a delta or range to the new one. */
  readonly bases: readonly EpochMemory[];
  readonly earlier: Head['earlier'];
}

/** Decides which earlier epochs stay within reach once `state` is published. */
export function planRetention(
  history: readonly EpochMemory[],
  state: ClosureState,
  retain: number,
  recovery = 0,
): RetentionPlan {
  const { epoch, stateId, issuedAt, profile } = state;
  const until = Math.max(lastHorizon(state), history.findLast((old) => old.profile === profile)?.until ?? 0);

  // An epoch is in the window for as long as a client could have fetched it as the newest.
  const supersededAt = (old: EpochMemory): number =>
    history.find((next) => next.epoch > old.epoch)?.issuedAt ?? issuedAt;
  const bases = history.filter(
    (old) =>
      // Clients may hold other epochs of the same numbers as those before a recovery.
      old.epoch >= recovery &&
      epoch - old.epoch <= LIMITS.retainedEpochs &&
      issuedAt - supersededAt(old) <= Math.max(retain, LIMITS.pruneGrace),
  );
  const earlier = [...new Map(history.map((old) => [old.profile, old])).values()]
    .filter((old) => old.profile !== profile && old.until >= issuedAt)
    .sort((a, b) => b.epoch - a.epoch)
    .slice(0, LIMITS.earlierProfiles);

  const current = { epoch, stateId, issuedAt, profile, until, rootsFile: rootsFile(state.topology.roots) };
  return {
    history: [...history.filter((old) => bases.includes(old) || earlier.includes(old)), current],
    bases,
    earlier: earlier.map((old) => ({ epoch: old.epoch, stateId: old.stateId, until: old.until })),
  };
}

/** Whether a file in a view's folder is one of ours that no client can still be about to fetch. */
export function isObsolete(file: string, { history }: Ledger): boolean {
  if (/^roots-[0-9a-f]{16}\.lrp$/.test(file)) return !history.some((kept) => kept.rootsFile === file);
  // Ranges, intermediates and leaf status serve only clients that read the head of their epoch.
  const isRecent = (index: number): boolean =>
    index >= history.length - 2 ||
    history.at(-1)!.issuedAt - history[index + 1]!.issuedAt <= LIMITS.pruneGrace;
  if (/^intermediates-[0-9a-f]{16}\.lrp$/.test(file))
    return !history.some((kept, index) => isRecent(index) && kept.intermediatesFiles?.includes(file));
  if (isLeafFileName(file))
    return !history.some((kept, index) => isRecent(index) && kept.leafFiles?.includes(file));
  const prefix = /^(checkpoint|delta|ledger|past|range-\d+)-\d+-[0-9a-f]{16}\.lrp$/.exec(file)?.[1];
  if (!prefix) return false;
  const index = history.findIndex((kept) => epochFile(prefix, kept) === file);
  if (index < 0) return true;
  if (prefix === 'checkpoint' || prefix === 'delta' || index >= history.length - 2) return false;
  // Older ledgers serve nobody.
  return prefix === 'ledger' || !isRecent(index);
}
