import { within } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/attachments/roots.js';
import type { Candidate } from '../../shared/verify/record-rules.js';
import { Certificate } from '../certificate.js';
import { embeddedScts } from '../sct.js';
import { type Anchors, anchorsOf } from './build.js';
import { claimedDomains, leafStateOf } from './host.js';
import type { Path } from './path-rules.js';

/** A valid path in the form that the closure verifier takes. */
export interface PathCandidate extends Candidate {
  readonly path: Path;
  readonly lineage: readonly Certificate[];
}

export function candidateOf(path: Path): PathCandidate {
  const sctTimes = embeddedScts(path[0]!).map(({ time }) => time);
  return { path, leaf: { ...leafStateOf(path[0]!), sctTimes }, lineage: path.slice(1) };
}

/** The candidate for a program that checks the leaf's identity itself. Limits by domain cover each name it may accept. */
export function ownNameCandidateOf(path: Path): PathCandidate {
  const candidate = candidateOf(path);
  return { ...candidate, leaf: { ...candidate.leaf, dnsNames: claimedDomains(path[0]!) } };
}

export function anchorsFrom(roots: RootCertificates): Anchors {
  return within('a root of the view', () =>
    anchorsOf([...roots.values()].map((der) => Certificate.parse(der))),
  );
}
