import type { Verdict } from '../../client/verify/verdict.js';
import { formatTime } from '../../shared/base/time.js';

/** The fields that `get` and `verify` share when they accept. */
export function accepted<V extends Verdict>(
  verdict: V,
): V & { accepted: true; reason: null; message: string } {
  const message = `${verdict.lineage.join(' → ')} is authorized until ${formatTime(verdict.horizon.getTime())}`;
  return { accepted: true, reason: null, message, ...verdict };
}

export function verdictFields({
  lineage,
  pid,
  view,
  epoch,
  horizon,
  leafStatus,
}: Verdict): Record<string, string> {
  return {
    lineage: lineage.join(' → '),
    pid,
    'leaf status': leafStatus,
    state: `view "${view}", epoch ${epoch}`,
    horizon: formatTime(horizon.getTime()),
  };
}
