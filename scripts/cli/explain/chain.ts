import type { Certificate } from '../../../certs/certificate.js';
import { answerFor, authorizePath } from '../../../certs/path/authorize.js';
import { buildPaths } from '../../../certs/path/build.js';
import { anchorsFrom, candidateOf, type PathCandidate } from '../../../certs/path/candidate.js';
import type { Host } from '../../../certs/path/host.js';
import type { Path } from '../../../certs/path/path-rules.js';
import { Engine } from '../../../client/baseline/engine.js';
import type { StateInForce } from '../../../client/store/live-state.js';
import type { Verifier } from '../../../client/verify/verifier.js';
import { type Reason, Rejection } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { type LineageReport, refusalIn, reportOn } from './lineage.js';

export interface PathReport extends LineageReport {
  readonly fingerprints: readonly string[];
  /** Whether a client in `derived` mode takes it. */
  readonly taken: boolean;
}

export interface ChainExplanation {
  readonly accepted: boolean;
  readonly reason: Reason | null;
  readonly message: string;
  /** The valid paths in the order that a client tries them, and then the dead ends. */
  readonly lineages: readonly PathReport[];
}

function fingerprintsOf(path: Path): string[] {
  return path.slice(1).map(({ fingerprint }) => fingerprint);
}

function deadEnd(path: Path, message: string): PathReport {
  const lineage = path.slice(1).map(({ name }) => name);
  return {
    lineage,
    pid: null,
    reason: 'baseline-failed',
    message,
    horizon: null,
    source: null,
    fingerprints: fingerprintsOf(path),
    taken: false,
  };
}

/** Leaf status may refuse a path, or end it sooner than its lineage does. */
function judge(rules: StateInForce, candidate: PathCandidate, at: number): LineageReport {
  const report = reportOn(
    rules.state,
    candidate,
    refusalIn(() => authorizePath(rules, [candidate], undefined, at)),
  );
  if (typeof rules.leaves !== 'object' || report.horizon === null) return report;
  const { revokedBy, horizon, lapsing } = answerFor(rules.leaves, candidate);
  if (report.reason === 'leaf-revoked') return { ...report, source: revokedBy! };
  const isSooner = horizon < Date.parse(report.horizon) && [null, 'horizon-expired'].includes(report.reason);
  return isSooner ? { ...report, horizon: formatTime(horizon), source: lapsing! } : report;
}

/** The verdict is the client's own. The search is then run again, to tell of every path. */
export async function explainChain(
  verifier: Verifier,
  [leaf, ...intermediates]: readonly [Certificate, ...Certificate[]],
  host: Host | null,
): Promise<ChainExplanation> {
  const rules = verifier.live.inForce;
  const at = verifier.now();
  const verdict = await verifier
    .judgeChain({ chain: [leaf, ...intermediates].map(({ der }) => der), host })
    .then(
      ({ authorization }) => authorization,
      (error: unknown) => (error instanceof Rejection ? error : Promise.reject(error)),
    );
  const valid: Path[] = [];
  const deadEnds: PathReport[] = [];
  const engine = new Engine();
  const onDeadEnd = (path: Path, message: string, isComplete: boolean): void => {
    // A root that the chain holds too is also tried as an intermediate, which tells nothing.
    const passesRoot = path.slice(1, isComplete ? -1 : undefined).some(({ id }) => rules.roots.has(id));
    if (!passesRoot && deadEnds.length < LIMITS.candidates) deadEnds.push(deadEnd(path, message));
  };
  refusalIn(() =>
    valid.push(
      ...buildPaths({
        leaf,
        intermediates,
        installed: rules.intermediates,
        anchors: anchorsFrom(rules.roots),
        host,
        at,
        onDeadEnd,
      }),
    ),
  );

  const paths: PathReport[] = [];
  for (const path of valid) {
    const problem = await engine.problemWith(path.slice(1), at);
    const report = problem ? deadEnd(path, problem) : judge(rules, candidateOf(path), at);
    const taken = !(verdict instanceof Rejection) && report.pid === verdict.pid;
    const unused = !taken &&
      report.reason === null && { message: 'authorized, but an earlier path is taken' };
    paths.push({ ...report, ...unused, fingerprints: fingerprintsOf(path), taken });
  }
  const lineages = [...paths, ...deadEnds];
  return verdict instanceof Rejection
    ? { accepted: false, reason: verdict.code, message: verdict.message, lineages }
    : { accepted: true, reason: null, message: `its leaf status is ${verdict.leafStatus}`, lineages };
}
