import { InputError } from '../shared/base/errors.js';
import { count } from '../shared/base/text.js';
import { lostViewsIn } from './feed/folder.js';
import { unlessDamaged } from './feed/ledger.js';
import type { RunSettings } from './settings.js';
import type { LeafFileStore } from './status/given.js';
import type { FeedMemory, Memory } from './status/memory.js';

const REMINDER =
  'this run recovers the feed; any revocations, lifts, policy and delegation from after the backup are lost, and must ' +
  'be given again';

/** Whether a view's folder is gone. If that view started again at epoch 1, its clients would refuse it as a rollback. */
function hasLostView(run: RunSettings): boolean {
  const lost = lostViewsIn(run.feed);
  for (const view of lost) {
    const problem = `the feed's index lists view "${view}", but its folder is gone`;
    const isInRun = run.views.has(view);
    if (!run.recover && (isInRun || !run.force))
      throw new InputError(
        `${problem}; publish it with --recover, or drop it by leaving it out of a run with --force`,
        'state-damaged',
      );
    if (!isInRun)
      run.warn(
        `${problem}, so the view is dropped; if you publish it again later, its clients will accept the new epochs`,
      );
  }
  return lost.length > 0;
}

/** Caps the horizons that a run with a wrong clock set too far ahead, and forgets leaf status files that are lost. */
function repaired(memory: Memory, store: LeafFileStore, { at, horizon, warn }: RunSettings): Memory {
  const capped = (time: number): number => Math.min(time, at + horizon);
  return {
    ...memory,
    sources: memory.sources.map((source) => ({
      ...source,
      horizon: capped(source.horizon),
      unlisted: source.unlisted.map(([key, last]) => [key, capped(last)]),
    })),
    leaves: memory.leaves.map((source) => {
      const files = source.files.filter((file) => unlessDamaged(() => store.get(file)));
      if (files.length === source.files.length)
        return { ...source, horizon: source.horizon && capped(source.horizon) };
      warn(
        `${source.about} has lost ${count(source.files.length - files.length, 'file')} of revoked leaves, and covers no leaf until you give it to --leaf-status again`,
      );
      return { ...source, files, horizon: source.horizon && 0, watermark: 0 };
    }),
  };
}

/**
 * Returns the memory that a run starts from. A recovery is noted in it, so that views which this run skips are
 * recovered when they are next published.
 */
export function startingMemory(memory: FeedMemory, store: LeafFileStore, run: RunSettings): FeedMemory {
  const hasLost = hasLostView(run);
  if (!run.recover) return hasLost ? { ...memory, hasDropped: true } : memory;
  run.warn(REMINDER);
  return {
    ...memory,
    recoveredIn: memory.run + 1,
    shared: repaired(memory.shared, store, run),
    own: memory.own.map(([view, own]) => [view, repaired(own, store, run)]),
  };
}
