import { formatTime } from '../../shared/base/time.js';
import { isLeafSource } from '../../shared/leaves/listing.js';
import { lapsingBy, noticeFor } from '../../shared/state/horizons.js';
import type { Source } from '../../shared/state/records.js';
import type { RunClock } from '../sources/observation.js';
import type { DecidedView } from '../status/decide.js';
import { unlistedBy } from '../status/index-view.js';
import { OPERATOR } from '../status/memory.js';

function titleOf(name: string, { memory }: DecidedView): string {
  const about =
    name === 'roots'
      ? 'the root store'
      : [...memory.sources, ...memory.leaves].find((source) => source.name === name)?.about;
  return `source "${name}"${about && about.toLowerCase() !== name ? ` (${about})` : ''}`;
}

/** The sources that a view depends on, and that this run did not renew. */
export function heldSources(view: DecidedView): string[] {
  const { sources, memory, standings } = view;
  const held = new Map([...view.held, ...view.leaves.held]);
  return [...memory.sources, ...memory.leaves].flatMap(({ name, about }) => {
    const problem = held.get(name);
    const source = sources.get(name);
    const rest = sources.get(unlistedBy(name));
    const warnings: string[] = [];
    if (source && problem === null) {
      warnings.push(
        `${titleOf(name, view)} is not in this run: its revocations stay, and so does its horizon, ` +
          `${formatTime(source.horizon)}. Give it again, or stop depending on it with --retire ${name}`,
      );
    } else if (source && problem) {
      warnings.push(
        `${titleOf(name, view)} ${problem}; its horizon stays at ${formatTime(source.horizon)}. ` +
          `If that is how it will be, run once with --retire ${name}`,
      );
    }
    const dropped =
      rest &&
      [...standings.values()].find(({ covers }) => covers.some((cover) => cover.name === unlistedBy(name)));
    if (dropped) {
      warnings.push(
        `${about} has stopped listing CAs such as "${dropped.certificate.name}", whose horizon stays at ` +
          `${formatTime(rest.horizon)}; --retire ${unlistedBy(name)} frees them of it`,
      );
    }
    return warnings;
  });
}

/** Of all the sources in a view's state, those that have run out or are about to. */
export function lapsingSources(
  view: DecidedView,
  sources: ReadonlyMap<string, Source>,
  { at, horizon }: RunClock,
): string[] {
  return lapsingBy(at + noticeFor(horizon), sources).map(([name, source]) => {
    const title = titleOf(name, view);
    const end = formatTime(source.horizon);
    const what = isLeafSource(name) ? 'leaves' : 'lineages';
    if (source.horizon < at)
      return `${title} is stale since ${end}, so clients refuse the ${what} that depend on it`;
    const cure = source.contract === 'L' ? 'until the next run' : 'unless it is renewed';
    return `${title} runs out at ${end}; clients will then refuse the ${what} that depend on it, ${cure}`;
  });
}

/** Whether no source but the operator vouches that the view's CAs are not revoked. */
export function restsOnOperator({ memory, sources }: DecidedView): boolean {
  return memory.sources.every(({ name }) => name === OPERATOR || !sources.has(name));
}
