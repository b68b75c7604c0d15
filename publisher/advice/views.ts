import { type FeedMemory, memoryOf, restrictionsIn, revocationsIn, rulesIn } from '../status/memory.js';

function hasMore(items: readonly string[], than: readonly string[]): boolean {
  const others = new Set(than);
  return items.some((item) => !others.has(item));
}

/** For a view of the feed that a run leaves out. */
export function skippedView(view: string, before: FeedMemory, after: FeedMemory): string {
  const old = memoryOf(before, view);
  const now = memoryOf(after, view);
  return [
    `view "${view}" is not in this run, so it is not renewed`,
    ...(hasMore(revocationsIn(now), revocationsIn(old))
      ? ["its clients get this run's revocations only when it is next published"]
      : []),
    ...(hasMore(restrictionsIn(old), restrictionsIn(now))
      ? ['the new policy drops rules that held for it']
      : []),
  ].join('; ');
}

/** A new view may be an old one under another name, which only the operator can know. */
export function mayBeRenamed(view: string, memory: FeedMemory, inRun: ReadonlySet<string>): string[] {
  return memory.own
    .filter(([other, own]) => !inRun.has(other) && hasMore(rulesIn(own), rulesIn(memoryOf(memory, view))))
    .map(
      ([other]) =>
        `it is new, and lacks the revocations or rules that were given for "${other}" alone; if it takes that view's place, give them again`,
    );
}
