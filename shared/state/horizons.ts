import { LIMITS } from '../base/limits.js';
import type { Source } from './records.js';

/** The source entry shared by all revocation lists that cover every CA, so that adding a list changes no record. */
export const LISTS_SOURCE = 'revocation-lists';

/** The warning period before a source expires, in a feed whose sources are valid for `lifetime`. */
export function sourceWarningPeriod(lifetime: number): number {
  return Math.min(lifetime / 2, LIMITS.expiryWarning);
}

/**
 * Lists the sources that expire by `time`, soonest first. The revocation lists' shared entry is left out if its
 * horizon comes from a list in the result, so that a warning names the list to renew.
 */
export function expiringBy(time: number, sources: ReadonlyMap<string, Source>): [string, Source][] {
  const expiring = [...sources].filter(([, { horizon }]) => horizon <= time);
  const isSetByAnother = (shared: Source): boolean =>
    expiring.some(
      ([, other]) => other !== shared && other.contract === 'C' && other.horizon === shared.horizon,
    );
  return expiring
    .filter(([name, source]) => name !== LISTS_SOURCE || !isSetByAnother(source))
    .sort(([, a], [, b]) => a.horizon - b.horizon);
}
