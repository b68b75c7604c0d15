import { isFileOfKind } from '../../shared/attachments/attachment.js';
import { ATTACHMENTS } from '../../shared/attachments/kinds.js';
import { LIMITS } from '../../shared/base/limits.js';
import { epochFile, type Head } from '../../shared/feed/layout.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';
import { attachmentFilesOf, type Ledger, type LedgerEpoch } from './ledger.js';

export interface RetentionPlan {
  /** The earlier epochs that the next ledger lists. */
  readonly kept: readonly LedgerEpoch[];
  /** The earlier epochs from which a delta or range leads to the new one. */
  readonly bases: readonly LedgerEpoch[];
  readonly earlier: Head['earlier'];
  /** The latest horizon of any epoch of the new state's profile. */
  readonly until: number;
}

/** Decides which earlier epochs the feed still supports once `state` is published. */
export function planRetention(
  history: readonly LedgerEpoch[],
  state: ClosureState,
  retain: number,
  recoveryEpoch = 0,
): RetentionPlan {
  const { epoch, issuedAt, profile } = state;
  // An epoch's age counts from the last moment at which a client could have fetched it as the newest.
  const supersededAt = (old: LedgerEpoch): number =>
    history.find((next) => next.epoch > old.epoch)?.issuedAt ?? issuedAt;
  const bases = history.filter(
    (old) =>
      // After a recovery, clients may hold different states under the earlier epoch numbers.
      old.epoch >= recoveryEpoch &&
      epoch - old.epoch <= LIMITS.retainedEpochs &&
      issuedAt - supersededAt(old) <= Math.max(retain, LIMITS.pruneGrace),
  );
  const lastOfEachProfile = [...new Map(history.map((old) => [old.profile, old])).values()];
  const earlier = lastOfEachProfile
    .filter((old) => old.profile !== profile && old.until >= issuedAt)
    .sort((a, b) => b.epoch - a.epoch)
    .slice(0, LIMITS.earlierProfiles);
  return {
    kept: history.filter((old) => bases.includes(old) || earlier.includes(old)),
    bases,
    earlier: earlier.map((old) => ({ epoch: old.epoch, stateId: old.stateId, until: old.until })),
    until: Math.max(lastHorizon(state), history.findLast((old) => old.profile === profile)?.until ?? 0),
  };
}

/** Picks the files of a view's folder that no client can still need. Files that lrplus did not write are left alone. */
export function obsoleteFiles(files: readonly string[], { history }: Ledger): string[] {
  const lastTwo = history.slice(-2);
  // A client may still be acting on the head of one of these epochs.
  const recent = history.filter(
    (each, index) =>
      lastTwo.includes(each) || history.at(-1)!.issuedAt - history[index + 1]!.issuedAt <= LIMITS.pruneGrace,
  );
  const attached = {
    checkpoint: new Set(history.flatMap(attachmentFilesOf)),
    head: new Set(recent.flatMap(attachmentFilesOf)),
  };
  return files.filter((file) => {
    const kind = Object.values(ATTACHMENTS).find((each) => isFileOfKind(each, file));
    if (kind) return !attached[kind.keptWith].has(file);
    const prefix = /^(checkpoint|delta|ledger|past|range-\d+)-\d+-[0-9a-f]{16}\.lrp$/.exec(file)?.[1];
    if (!prefix) return false;
    const epochs = { checkpoint: history, delta: history, ledger: lastTwo }[prefix] ?? recent;
    return !epochs.some((kept) => epochFile(prefix, kept) === file);
  });
}
