import type { Certificate } from '../../../certs/certificate.js';
import { leafAnswerFor, authorizePath, type Rules } from '../../../certs/path/authorize.js';
import { candidateOf } from '../../../certs/path/candidate.js';
import type { Host } from '../../../certs/path/host.js';
import type { Path } from '../../../certs/path/path-rules.js';
import { ChainTrace, type Verifier } from '../../../client/verify/verifier.js';
import { type Reason, Rejection } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { namesOf } from '../../../shared/verify/verify.js';
import { asRejection, type LineageReport, outcomeOf, reportOn } from './lineage.js';

export interface PathReport extends LineageReport {
  readonly fingerprints: readonly string[];
  /** Whether a client in `derived` mode selects this path. */
  readonly taken: boolean;
}

interface ChainExplanation {
  readonly accepted: boolean;
  readonly reason: Reason | null;
  readonly message: string;
  /** The valid paths in the order that a client tries them, and then the dead ends. */
  readonly lineages: readonly PathReport[];
}

/** Verifies one valid path by itself, because a client stops at the first path that passes. */
function reportOnValidPath(rules: Rules, path: Path, at: number): LineageReport {
  const candidate = candidateOf(path);
  const outcome = outcomeOf((trace) => authorizePath(rules, [candidate], undefined, at, trace));
  const report = reportOn(rules.state, namesOf(candidate), outcome);
  if (typeof rules.leaves !== 'object' || !outcome.traced) return report;
  // Name the source of leaf status if that source revokes the leaf, or expires before the lineage does.
  const { revokedBy, horizon, expiringSource } = leafAnswerFor(rules.leaves, candidate);
  if (report.reason === 'leaf-revoked') return { ...report, source: revokedBy! };
  const isSooner = horizon < outcome.traced.horizon && [null, 'horizon-expired'].includes(report.reason);
  return isSooner ? { ...report, horizon: formatTime(horizon), source: expiringSource! } : report;
}

function reportOnInvalidPath(path: Path, message: string): LineageReport {
  const lineage = path.slice(1).map(({ name }) => name);
  return { lineage, pid: null, reason: 'baseline-failed', message, horizon: null, source: null };
}

/** Verifies a chain (leaf first) as a client does, and reports on every path in the verifier's trace. */
export async function explainChain(
  verifier: Verifier,
  chain: readonly Certificate[],
  host: Host | null,
): Promise<ChainExplanation> {
  const request = { chain: chain.map(({ der }) => der), host, at: verifier.now() };
  const trace = new ChainTrace();
  verifier.trace = trace;
  const verdict = await verifier.verifyChain(request).then(({ authorization }) => authorization, asRejection);
  // A client whose clock is behind refuses before it searches for paths, but they are still worth listing.
  if (trace.step === 'clock') await verifier.baseline().validate(request, trace).catch(asRejection);

  const rules = verifier.live.inForce;
  // If the chain includes a root, the search also tries that root as an intermediate. Such dead ends are not shown.
  const deadEnds = trace.deadEnds
    .filter(
      ({ path, isComplete }) =>
        !path.slice(1, isComplete ? -1 : undefined).some(({ id }) => rules.roots.has(id)),
    )
    .slice(0, LIMITS.candidates);
  const lineages = [...trace.paths, ...deadEnds].map(({ path, problem }): PathReport => {
    const report = problem ? reportOnInvalidPath(path, problem) : reportOnValidPath(rules, path, request.at);
    const taken = !(verdict instanceof Rejection) && report.pid === verdict.pid;
    const message = taken || report.reason ? report.message : 'authorized, but an earlier path is selected';
    return { ...report, message, fingerprints: path.slice(1).map(({ fingerprint }) => fingerprint), taken };
  });
  return verdict instanceof Rejection
    ? { accepted: false, reason: verdict.code, message: verdict.message, lineages }
    : { accepted: true, reason: null, message: `its leaf status is ${verdict.leafStatus}`, lineages };
}
