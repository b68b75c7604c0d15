import { LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { isLeafSource } from '../../shared/leaves/listing.js';
import { lapsingBy, noticeFor } from '../../shared/state/horizons.js';
import type { Source } from '../../shared/state/records.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';

/** A client without leaf status does not depend on its sources. */
export function sourcesInUse({ snapshot }: ClosureState, withLeaves: boolean): Map<string, Source> {
  return new Map([...snapshot.sources].filter(([name]) => withLeaves || !isLeafSource(name)));
}

/** Newer state is installed whatever the clock says: refusing it would leave older state in force. */
export function timeWarnings(state: ClosureState, now: number, withLeaves: boolean): string[] {
  if (now < state.issuedAt - LIMITS.clockSkew) {
    return [
      `the clock is behind this state, issued at ${formatTime(state.issuedAt)}; connections will be refused. If the publisher's clock was wrong, it must run "lrplus publish --recover"`,
    ];
  }
  const last = lastHorizon(state);
  if (now > last)
    return [`the feed's newest state ran out at ${formatTime(last)}; connections will be refused`];
  const sources = sourcesInUse(state, withLeaves);
  const [first, ...others] = lapsingBy(now + noticeFor(last - state.issuedAt), sources);
  if (!first) return [];
  const [name, { horizon }] = first;
  const more =
    others.length > 0
      ? `, and ${count(others.length, 'other')} by ${formatTime(others.at(-1)![1].horizon)}`
      : '';
  return [
    `source "${name}" ${horizon < now ? 'ran' : 'runs'} out at ${formatTime(horizon)}${more}; from then on, ` +
      'connections that depend on it are refused until the publisher renews it',
  ];
}
