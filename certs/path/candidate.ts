import { Rejection, within } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/feed/layout.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { Candidate } from '../../shared/verify/record-rules.js';
import { type Authorization, verifyDerived } from '../../shared/verify/verify.js';
import { Certificate } from '../certificate.js';
import { type Anchors, anchorsOf } from './build.js';
import { leafStateOf } from './host.js';
import type { Path } from './path-rules.js';

/** A valid path in the form that the closure verifier takes. */
export interface PathCandidate extends Candidate {
  readonly path: Path;
  readonly lineage: readonly Certificate[];
}

export function candidateOf(path: Path): PathCandidate {
  return { path, leaf: leafStateOf(path[0]!), lineage: path.slice(1) };
}

export function anchorsFrom(roots: RootCertificates): Anchors {
  return within('a root of the view', () =>
    anchorsOf([...roots.values()].map((der) => Certificate.parse(der))),
  );
}

/** Judges a path that was valid when it was built, against the state and the time now. */
export function recheckPath(
  state: ClosureState,
  candidate: PathCandidate,
  now: number,
): Authorization<PathCandidate> | Rejection {
  const lapsed = candidate.path.find((certificate) => !certificate.isValidAt(now));
  if (lapsed)
    return new Rejection('baseline-failed', `"${lapsed.name}" is no longer within its validity period`);
  try {
    return verifyDerived(state, [candidate], now);
  } catch (error) {
    if (error instanceof Rejection) return error;
    throw error;
  }
}
