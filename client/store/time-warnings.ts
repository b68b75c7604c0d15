import { LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { isLeafSource } from '../../shared/leaves/listing.js';
import { expiringBy, sourceWarningPeriod } from '../../shared/state/horizons.js';
import type { Source } from '../../shared/state/records.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';

/** The sources that a client depends on. Sources of leaf status count only if the client checks leaves. */
export function sourcesInUse({ snapshot }: ClosureState, withLeaves: boolean): Map<string, Source> {
  return new Map([...snapshot.sources].filter(([name]) => withLeaves || !isLeafSource(name)));
}

/** Warns of a wrong clock or of expiry. Neither stops a sync, because that would leave an older state in force. */
export function timeWarnings(state: ClosureState, now: number, withLeaves: boolean): string[] {
  if (now < state.issuedAt - LIMITS.clockSkew) {
    return [
      `the clock is behind the state's issue time, ${formatTime(state.issuedAt)}, so connections will be refused; ` +
        'correct the clock, or if the publisher\'s clock was wrong, have its operator run "lrplus publish --recover"',
    ];
  }
  const last = lastHorizon(state);
  if (now > last)
    return [
      `the feed's newest state expired at ${formatTime(last)}, so connections will be refused; the publisher must publish again`,
    ];
  const sources = sourcesInUse(state, withLeaves);
  const [first, ...others] = expiringBy(now + sourceWarningPeriod(last - state.issuedAt), sources);
  if (!first) return [];
  const [name, { horizon }] = first;
  const more =
    others.length > 0
      ? `, and ${count(others.length, 'other')} by ${formatTime(others.at(-1)![1].horizon)}`
      : '';
  return [
    `source "${name}" ${horizon < now ? 'expired' : 'expires'} at ${formatTime(horizon)}${more}; from then on, ` +
      'connections that depend on it are refused until the publisher renews it',
  ];
}
