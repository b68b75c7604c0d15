import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { expiringBy } from '../../../shared/state/horizons.js';
import type { Source } from '../../../shared/state/records.js';
import { delegationWarningPeriod } from '../../../shared/update/delegation.js';
import type { Difference } from './compare.js';
import type { ViewHorizons } from './read.js';

/** The order in which `status` reports problems. A difference from the feed is first, since it often causes the rest. */
const REASONS = ['fork', 'rollback', 'behind', 'clock-behind', 'horizon-expired', 'horizon-near'] as const;

/** A view to report on. `comparison` is present if the view is a folder's, and was compared with a feed. */
export interface CheckedView extends ViewHorizons {
  readonly comparison?: Difference | 'same';
}

interface Problem {
  readonly view: string;
  /** The name of the expiring source, or null if the problem is not about one source. */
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
  /** The reason of the first problem, or null if there is no problem. */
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

function feedProblems({ view, comparison = 'same' }: CheckedView): Problem[] {
  if (comparison === 'same') return [];
  return [
    { view, source: null, reason: comparison.reason, message: `view "${view}": ${comparison.message}` },
  ];
}

function timeProblems(horizons: ViewHorizons, at: number, within: number | undefined): Problem[] {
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

/** Reports any difference from the feed, and whether every source is valid at `at` and for the duration `within`. */
export function reportStatus(views: readonly CheckedView[], at: number, within?: number): StatusReport {
  const problems = views
    .flatMap((view) => [...feedProblems(view), ...timeProblems(view, at, within)])
    .sort((a, b) => REASONS.indexOf(a.reason) - REASONS.indexOf(b.reason));
  const [worst] = problems;
  const compared = views.some(({ comparison }) => comparison) ? 'the folder matches the feed, and ' : '';
  return {
    ok: !worst,
    reason: worst?.reason ?? null,
    message:
      worst?.message ?? `${compared}no source expires by ${formatTime(at + (within ?? DEFAULT_WITHIN))}`,
    at: formatTime(at),
    views: Object.fromEntries(views.map((view) => [view.view, reportView(view, at, within)])),
    problems,
  };
}
