import { formatTime } from '../../shared/base/time.js';
import { LEAF_STATUS } from '../../shared/leaves/listing.js';
import { expiringBy, sourceWarningPeriod } from '../../shared/state/horizons.js';
import type { Source } from '../../shared/state/records.js';
import { kindOf } from '../sources/kinds.js';
import type { RunClock } from '../sources/edition.js';
import type { DecidedView } from '../status/decide.js';
import { unlistedBy } from '../status/index-view.js';
import { ABSENT } from '../status/lifecycle.js';

function titleOf(name: string, { memory }: DecidedView): string {
  const about =
    name === 'roots'
      ? 'the root store'
      : [...memory.sources, ...memory.leaves].find((source) => source.name === name)?.about;
  return `source "${name}"${about && about.toLowerCase() !== name ? ` (${about})` : ''}`;
}

/** Warns of the sources that a view depends on and that this run did not renew. */
export function renewalWarnings(view: DecidedView): string[] {
  const { sources, memory, standings, notRenewed } = view;
  const warnings: string[] = [];
  for (const { name, about } of [...memory.sources, ...memory.leaves]) {
    const problem = notRenewed.get(name);
    const entry = sources.get(name);
    if (entry && problem) {
      const advice =
        problem === ABSENT
          ? 'give it again, or stop depending on it'
          : 'if this change is permanent, run once';
      warnings.push(
        `${titleOf(name, view)} ${problem}, so its horizon stays at ${formatTime(entry.horizon)} and its ` +
          `revocations still apply; ${advice} with --retire ${name}`,
      );
    }
    const unlisted = unlistedBy(name);
    const example =
      sources.has(unlisted) &&
      [...standings.values()].find(({ covers }) => covers.some((cover) => cover.name === unlisted));
    if (example)
      warnings.push(
        `${about} has stopped listing CAs such as "${example.certificate.name}", so their horizon stays at ` +
          `${formatTime(sources.get(unlisted)!.horizon)}; to stop them depending on it, run once with --retire ${unlisted}`,
      );
  }
  return warnings;
}

/** Warns of the sources in a view's signed state that have expired or are about to. */
export function expiryWarnings(
  view: DecidedView,
  sources: ReadonlyMap<string, Source>,
  { at, horizon }: RunClock,
): string[] {
  return expiringBy(at + sourceWarningPeriod(horizon), sources).map(([name, source]) => {
    const title = titleOf(name, view);
    const end = formatTime(source.horizon);
    const isForLeaves = name === LEAF_STATUS || view.memory.leaves.some((each) => each.name === name);
    const what = isForLeaves ? 'leaves' : 'lineages';
    if (source.horizon < at)
      return `${title} expired at ${end}, so clients refuse the ${what} that depend on it`;
    const condition = source.contract === 'L' ? 'until the next run' : 'unless it is renewed';
    return `${title} expires at ${end}; clients will then refuse the ${what} that depend on it, ${condition}`;
  });
}

/** Whether the operator's own list is the only source that covers the view's CAs. */
export function hasOnlyOperatorList({ memory, sources }: DecidedView): boolean {
  return memory.sources.every((source) => kindOf(source) === 'operator' || !sources.has(source.name));
}
