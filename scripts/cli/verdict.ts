import type { Verdict } from '../../client/verify/verdict.js';
import { formatTime } from '../../shared/base/time.js';

/** The JSON result of `get` and `verify` for an accepted chain. */
export function accepted<V extends Verdict>(
  verdict: V,
): V & { accepted: true; reason: null; message: string } {
  const message = `${verdict.lineage.join(' → ')} is authorized until ${formatTime(verdict.horizon.getTime())}`;
  return { accepted: true, reason: null, message, ...verdict };
}

export function verdictFields(verdict: Verdict): Record<string, string> {
  const { lineage, pid, view, epoch, horizon, leafStatus } = verdict;
  return {
    lineage: lineage.join(' → '),
    pid,
    'leaf status': leafStatus,
    state: `view "${view}", epoch ${epoch}`,
    horizon: formatTime(horizon.getTime()),
  };
}
