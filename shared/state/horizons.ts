import { LIMITS } from '../base/limits.js';
import type { Source } from './records.js';

/** Lists that cover every certificate share this entry, so that adding one rewrites no record. */
export const LISTS = 'revocation-lists';

type Sources = ReadonlyMap<string, Source>;

/** How long before a horizon to warn of it, in a feed whose sources are good for `lifetime`. */
export function noticeFor(lifetime: number): number {
  return Math.min(lifetime / 2, LIMITS.notice);
}

/** The sources that run out by `time`, soonest first. The lists' shared entry gives way to the list that sets it. */
export function lapsingBy(time: number, sources: Sources): [string, Source][] {
  const lapsing = [...sources].filter(([, { horizon }]) => horizon <= time);
  const isSetByAnother = (shared: Source): boolean =>
    lapsing.some(
      ([, other]) => other !== shared && other.contract === 'C' && other.horizon === shared.horizon,
    );
  return lapsing
    .filter(([name, source]) => name !== LISTS || !isSetByAnother(source))
    .sort((a, b) => a[1].horizon - b[1].horizon);
}
