import { count } from '../../shared/base/text.js';
import type { Certificate } from '../certificate.js';
import { basicConstraints, nameConstraints } from '../extensions.js';
import type { Budget } from './budget.js';
import { certificateProblem, type Position } from './certificate-rules.js';
import { asRootConstraints, nameConstraintProblem } from './name-constraints.js';
import { satisfiesPolicies } from './policies.js';

/** A certification path, with the leaf first and the root last. */
export type Path = readonly Certificate[];

export interface PathLimits {
  readonly at: number;
  /** The most intermediates that a path may have. Self-issued ones do not count, as in RFC 5280, 6.1.4 (l). */
  readonly maxDepth?: number | undefined;
  /** Whether the program checks the leaf's identity itself. It may accept a common name, so constraints cover that too. */
  readonly ownNameCheck?: boolean | undefined;
}

export function describeAt(certificate: Certificate, position: Position): string {
  return `the ${position} "${certificate.name}"`;
}

function positionIn(path: Path, index: number): Position {
  if (index === 0) return 'leaf';
  return index === path.length - 1 ? 'root' : 'intermediate';
}

function describe(path: Path, index: number): string {
  return describeAt(path[index]!, positionIn(path, index));
}

function authorityProblem(path: Path, at: number): string | undefined {
  for (let i = 1; i < path.length; i++) {
    const problem = certificateProblem(path[i]!, positionIn(path, i), at);
    if (problem) return `${describe(path, i)} ${problem}`;
  }
  return undefined;
}

function lengthProblem(path: Path, maxDepth: number): string | undefined {
  let below = 0;
  for (let i = 1; i < path.length; i++) {
    const allowed = basicConstraints(path[i]!)?.pathLength ?? Infinity;
    if (below > allowed)
      return `${describe(path, i)} allows ${count(allowed, 'intermediate')} below it (pathLen), and has ${below}`;
    if (i < path.length - 1 && !path[i]!.isSelfIssued) below++;
  }
  if (below <= maxDepth) return undefined;
  return `the path to ${describe(path, path.length - 1)} has ${count(below, 'intermediate')}, over the maximum depth of ${maxDepth}`;
}

/** Applies the name constraints of each CA, root included. Self-issued intermediates are exempt (RFC 5280, 6.1.3 b). */
function constraintProblem(path: Path, budget: Budget, ownNameCheck: boolean): string | undefined {
  for (let ca = 1; ca < path.length; ca++) {
    const stated = nameConstraints(path[ca]!);
    const constraints = stated && ca === path.length - 1 ? asRootConstraints(stated) : stated;
    for (let i = 0; constraints && i < ca; i++) {
      if (i > 0 && path[i]!.isSelfIssued) continue;
      const problem = nameConstraintProblem(path[i]!, constraints, budget, ownNameCheck && i === 0);
      if (problem) return `${describe(path, i)} ${problem} the name constraints of "${path[ca]!.name}"`;
    }
  }
  return undefined;
}

/** Validates a path (RFC 5280, section 6) whose leaf, issuer names and signatures are already checked. */
export function pathProblem(
  path: Path,
  { at, maxDepth = Infinity, ownNameCheck = false }: PathLimits,
  budget: Budget,
): string | undefined {
  return (
    authorityProblem(path, at) ??
    lengthProblem(path, maxDepth) ??
    constraintProblem(path, budget, ownNameCheck) ??
    (satisfiesPolicies(path, budget)
      ? undefined
      : `${describe(path, 0)} has no certificate policy that its CAs require`)
  );
}
