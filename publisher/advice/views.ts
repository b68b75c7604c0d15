import { type FeedMemory, memoryOf, restrictionsIn, revocationsIn, rulesIn } from '../status/memory.js';

function hasMore(items: readonly string[], than: readonly string[]): boolean {
  const others = new Set(than);
  return items.some((item) => !others.has(item));
}

/** The warning for a view of the feed that a run leaves out. */
export function skippedViewWarning(view: string, before: FeedMemory, after: FeedMemory): string {
  const old = memoryOf(before, view);
  const now = memoryOf(after, view);
  let warning = `view "${view}" is not in this run, so it is not renewed`;
  if (hasMore(revocationsIn(now), revocationsIn(old)))
    warning += "; its clients get this run's revocations only when it is next published";
  if (hasMore(restrictionsIn(old), restrictionsIn(now)))
    warning += '; the new policy drops rules that applied to it';
  return warning;
}

/** A new view may be a skipped view under another name, and would then be missing that view's own revocations. */
export function renamedViewWarnings(view: string, memory: FeedMemory, inRun: ReadonlySet<string>): string[] {
  return memory.own
    .filter(([other, own]) => !inRun.has(other) && hasMore(rulesIn(own), rulesIn(memoryOf(memory, view))))
    .map(
      ([other]) =>
        `it is new, and does not have the revocations or rules that were given only for "${other}"; if it replaces that view, give them again`,
    );
}
