import type { ConnectionVerdict, Verdict } from '../../client/verify/verdict.js';
import { formatTime } from '../../shared/base/time.js';

/** The JSON result of `get` and `verify` for an accepted chain. */
export function accepted<V extends Verdict>(
  verdict: V,
): V & { accepted: true; reason: null; message: string } {
  const message = `${verdict.lineage.join(' → ')} is authorized until ${formatTime(verdict.horizon.getTime())}`;
  return { accepted: true, reason: null, message, ...verdict };
}

/** Says which parts of a connection are post-quantum. `keys` names the key type of the certificates. */
export function describePostQuantum(
  parts: ConnectionVerdict['postQuantum'] | undefined,
  keys?: string,
): string {
  const certificates = parts?.certificates ? `yes (${keys ?? 'ML-DSA'})` : keys ? `no (${keys})` : 'no';
  const keyExchange = parts?.keyExchange ? 'yes (X25519MLKEM768)' : 'no';
  return `signed state yes (ML-DSA-44), certificates ${certificates}, key exchange ${keyExchange}`;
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
