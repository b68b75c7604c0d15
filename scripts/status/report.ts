import { LIMITS } from '../../shared/base/limits.js';
import { formatTime } from '../../shared/base/time.js';
import { lapsingBy } from '../../shared/state/horizons.js';
import type { ViewHorizons } from './read.js';

/** The worst first. */
const REASONS = ['clock-behind', 'horizon-expired', 'horizon-near'] as const;

interface Problem {
  readonly view: string;
  /** Null if it is the clock. */
  readonly source: string | null;
  readonly reason: (typeof REASONS)[number];
  readonly message: string;
}

interface SourceReport {
  readonly contract: string;
  readonly horizon: string;
  readonly status: 'fresh' | 'lapsing' | 'lapsed';
}

export interface StatusReport {
  readonly ok: boolean;
  /** Of the worst problem. */
  readonly reason: Problem['reason'] | null;
  readonly message: string;
  readonly at: string;
  readonly views: Readonly<
    Record<string, { epoch: number; issuedAt: string; sources: Record<string, SourceReport> }>
  >;
  readonly problems: readonly Problem[];
}

function problemsOf({ view, issuedAt, sources }: ViewHorizons, at: number, within: number): Problem[] {
  const problem = (reason: Problem['reason'], source: string | null, what: string): Problem => ({
    view,
    source,
    reason,
    message: `view "${view}": ${what}`,
  });
  if (at < issuedAt - LIMITS.clockSkew)
    return [problem('clock-behind', null, `it was issued at ${formatTime(issuedAt)}, which is yet to come`)];
  return lapsingBy(at + within, sources).map(([name, { horizon }]) =>
    horizon < at
      ? problem('horizon-expired', name, `source "${name}" lapsed at ${formatTime(horizon)}`)
      : problem('horizon-near', name, `source "${name}" lapses at ${formatTime(horizon)}`),
  );
}

/** Whether clients of these views can rely on every source from `at` until `within` later. */
export function reportStatus(views: readonly ViewHorizons[], at: number, within: number): StatusReport {
  const problems = views
    .flatMap((view) => problemsOf(view, at, within))
    .sort((a, b) => REASONS.indexOf(a.reason) - REASONS.indexOf(b.reason));
  const describe = ({ epoch, issuedAt, sources }: ViewHorizons): StatusReport['views'][string] => ({
    epoch,
    issuedAt: formatTime(issuedAt),
    sources: Object.fromEntries(
      [...sources].map(([name, { contract, horizon }]) => {
        const status = horizon < at ? 'lapsed' : horizon <= at + within ? 'lapsing' : 'fresh';
        return [name, { contract, horizon: formatTime(horizon), status }];
      }),
    ),
  });
  const [worst] = problems;
  return {
    ok: !worst,
    reason: worst?.reason ?? null,
    message: worst?.message ?? `no source lapses by ${formatTime(at + within)}`,
    at: formatTime(at),
    views: Object.fromEntries(views.map((view) => [view.view, describe(view)])),
    problems,
  };
}
