import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { expiringBy } from '../../../shared/state/horizons.js';
import type { Source } from '../../../shared/state/records.js';
import { delegationWarningPeriod } from '../../../shared/update/delegation.js';
import type { ViewHorizons } from './read.js';

/** The problems that `status` reports, from the most to the least severe. */
const REASONS = ['clock-behind', 'horizon-expired', 'horizon-near'] as const;

interface Problem {
  readonly view: string;
  /** The name of the expiring source, or null if the problem is the clock. */
  readonly source: string | null;
  readonly reason: (typeof REASONS)[number];
  readonly message: string;
}

interface SourceReport {
  readonly contract: string;
  readonly horizon: string;
  readonly status: 'fresh' | 'lapsing' | 'lapsed';
}

interface ViewReport {
  readonly epoch: number;
  readonly issuedAt: string;
  readonly sources: Readonly<Record<string, SourceReport>>;
}

export interface StatusReport {
  readonly ok: boolean;
  /** The reason of the most severe problem, or null if there is no problem. */
  readonly reason: Problem['reason'] | null;
  readonly message: string;
  readonly at: string;
  readonly views: Readonly<Record<string, ViewReport>>;
  readonly problems: readonly Problem[];
}

const DELEGATION = 'delegation';
const DEFAULT_WITHIN = 2 * DAY;

/** Returns how long before its horizon a source is reported as a problem. The default is longer for a delegation. */
function warningPeriod(name: string, { delegation }: ViewHorizons, within: number | undefined): number {
  const ownPeriod = name === DELEGATION && delegation ? delegationWarningPeriod(delegation) : 0;
  return within ?? Math.max(DEFAULT_WITHIN, ownPeriod);
}

/** A delegation expires too, so the report shows it as one more source. */
function delegationAsSource({ delegation }: ViewHorizons): Map<string, Source> {
  return new Map(
    delegation && [[DELEGATION, { contract: 'L', horizon: delegation.expires, evidence: delegation.digest }]],
  );
}

function problemsOf(horizons: ViewHorizons, at: number, within: number | undefined): Problem[] {
  const { view, issuedAt, sources } = horizons;
  if (at < issuedAt - LIMITS.clockSkew) {
    const message =
      `view "${view}": the state was issued at ${formatTime(issuedAt)}, which is in the future; check this ` +
      `machine's clock, or if the publisher's clock was wrong, its operator must run "lrplus publish --recover"`;
    return [{ view, source: null, reason: 'clock-behind', message }];
  }
  const expiring = [
    ...expiringBy(at + warningPeriod(DELEGATION, horizons, within), delegationAsSource(horizons)),
    ...expiringBy(at + (within ?? DEFAULT_WITHIN), sources),
  ];
  return expiring.map(([source, { horizon }]) => {
    const expired = horizon < at;
    const advice = source === DELEGATION ? '; renew it with "lrplus delegate", then publish' : '';
    const message = `view "${view}": source "${source}" ${expired ? 'expired' : 'expires'} at ${formatTime(horizon)}${advice}`;
    return { view, source, reason: expired ? 'horizon-expired' : 'horizon-near', message };
  });
}

function reportView(view: ViewHorizons, at: number, within: number | undefined): ViewReport {
  const sources: Record<string, SourceReport> = Object.fromEntries(
    [...view.sources, ...delegationAsSource(view)].map(([name, { contract, horizon }]) => {
      const isNear = horizon <= at + warningPeriod(name, view, within);
      const status = horizon < at ? 'lapsed' : isNear ? 'lapsing' : 'fresh';
      return [name, { contract, horizon: formatTime(horizon), status }];
    }),
  );
  return { epoch: view.epoch, issuedAt: formatTime(view.issuedAt), sources };
}

/** Reports whether every source of these views is valid at `at`, and stays valid for the duration `within`. */
export function reportStatus(views: readonly ViewHorizons[], at: number, within?: number): StatusReport {
  const problems = views
    .flatMap((view) => problemsOf(view, at, within))
    .sort((a, b) => REASONS.indexOf(a.reason) - REASONS.indexOf(b.reason));
  const [worst] = problems;
  return {
    ok: !worst,
    reason: worst?.reason ?? null,
    message: worst?.message ?? `no source expires by ${formatTime(at + (within ?? DEFAULT_WITHIN))}`,
    at: formatTime(at),
    views: Object.fromEntries(views.map((view) => [view.view, reportView(view, at, within)])),
    problems,
  };
}
