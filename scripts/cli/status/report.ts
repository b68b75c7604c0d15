import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { lapsingBy } from '../../../shared/state/horizons.js';
import type { Source } from '../../../shared/state/records.js';
import { noticeOf } from '../../../shared/update/delegation.js';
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

const DELEGATION = 'delegation';
const WITHIN = 2 * DAY;

/** A delegation is shown as one more source, and by default is warned of earlier. */
function noticeFor(name: string, { delegation }: ViewHorizons, within: number | undefined): number {
  return within ?? Math.max(WITHIN, name === DELEGATION && delegation ? noticeOf(delegation) : 0);
}

function entriesOf({ delegation }: ViewHorizons): [string, Source][] {
  return delegation
    ? [[DELEGATION, { contract: 'L', horizon: delegation.expires, evidence: delegation.digest }]]
    : [];
}

function problemsOf(horizons: ViewHorizons, at: number, within: number | undefined): Problem[] {
  const { view, issuedAt, sources } = horizons;
  const problem = (reason: Problem['reason'], source: string | null, what: string): Problem => ({
    view,
    source,
    reason,
    message: `view "${view}": ${what}`,
  });
  if (at < issuedAt - LIMITS.clockSkew)
    return [
      problem(
        'clock-behind',
        null,
        `it was issued at ${formatTime(issuedAt)}, which is yet to come; if the publisher's clock was wrong, it must publish with --recover`,
      ),
    ];
  const lapsing = [
    ...lapsingBy(at + noticeFor(DELEGATION, horizons, within), new Map(entriesOf(horizons))),
    ...lapsingBy(at + (within ?? WITHIN), sources),
  ];
  return lapsing.map(([name, { horizon }]) => {
    const cure = name === DELEGATION ? '; renew it with "lrplus delegate", and publish' : '';
    return horizon < at
      ? problem('horizon-expired', name, `source "${name}" lapsed at ${formatTime(horizon)}${cure}`)
      : problem('horizon-near', name, `source "${name}" lapses at ${formatTime(horizon)}${cure}`);
  });
}

/** Whether clients of these views can rely on every source from `at` until `within` later. */
export function reportStatus(views: readonly ViewHorizons[], at: number, within?: number): StatusReport {
  const problems = views
    .flatMap((view) => problemsOf(view, at, within))
    .sort((a, b) => REASONS.indexOf(a.reason) - REASONS.indexOf(b.reason));
  const describe = (view: ViewHorizons): StatusReport['views'][string] => ({
    epoch: view.epoch,
    issuedAt: formatTime(view.issuedAt),
    sources: Object.fromEntries(
      [...view.sources, ...entriesOf(view)].map(([name, { contract, horizon }]) => {
        const status =
          horizon < at ? 'lapsed' : horizon <= at + noticeFor(name, view, within) ? 'lapsing' : 'fresh';
        return [name, { contract, horizon: formatTime(horizon), status }];
      }),
    ),
  });
  const [worst] = problems;
  return {
    ok: !worst,
    reason: worst?.reason ?? null,
    message: worst?.message ?? `no source lapses by ${formatTime(at + (within ?? WITHIN))}`,
    at: formatTime(at),
    views: Object.fromEntries(views.map((view) => [view.view, describe(view)])),
    problems,
  };
}
