import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { memoize } from '../../shared/base/memoize.js';
import { type Certificate, distinct, groupBy } from '../certificate.js';
import { Budget } from './budget.js';
import { certificateProblem } from './certificate-rules.js';
import { type Host, hostProblem } from './host.js';
import { describeAt, type Path, type PathLimits, pathProblem } from './path-rules.js';

/** A set of certificates, roots or intermediates, indexed by subject. */
export interface Anchors {
  named(subjectKey: string): readonly Certificate[];
}

/** A path that the search gave up on. */
export interface DeadEnd {
  readonly path: Path;
  readonly problem: string;
  /** Whether the path reaches a root, and was rejected because it violates a rule. */
  readonly isComplete: boolean;
}

interface PathRequest extends PathLimits {
  readonly leaf: Certificate;
  /** The untrusted intermediates that the peer sent, in any order. */
  readonly intermediates: readonly Certificate[];
  /** The intermediates installed in the state folder, which are equally untrusted. */
  readonly installed?: Anchors | undefined;
  readonly anchors: Anchors;
  /** Null skips the host name check, as when an origin validates its own chain. */
  readonly host: Host | null;
  /** If given, the search appends every dead end to this array. */
  readonly deadEnds?: DeadEnd[] | undefined;
}

/** Thrown when the leaf is not valid for the host. */
export class WrongName extends Rejection {}

/** Thrown when the chain does not lead to a trusted root. */
export class NoTrustedRoot extends Rejection {}

/** Thrown when no available certificate has the leaf's issuer as its subject. */
export class NoIssuer extends NoTrustedRoot {}

/** When every path fails, the failure with the highest number here is reported. */
const SPECIFICITY = { noIssuer: 0, loop: 1, badSignature: 2, tooLong: 3, brokenRule: 4 } as const;

export function anchorsOf(roots: Iterable<Certificate>): Anchors {
  const bySubject = groupBy(distinct(roots), (root) => root.subject.key);
  return { named: (subjectKey) => bySubject.get(subjectKey) ?? [] };
}

/** The fingerprints of the keys that are known to have signed a certificate. All searches share them. */
const knownSigners = memoize<Certificate, Set<string>>(() => new Set());

/** A depth-first search for every valid path from one leaf to a root. */
class PathSearch {
  readonly paths: Path[] = [];
  failure = { rank: -1, message: '', lacksRoot: false };
  readonly #request: PathRequest;
  readonly #budget: Budget;
  readonly #pool: Anchors;
  readonly #checked = new Map<string, boolean>();

  constructor(request: PathRequest, budget: Budget) {
    this.#request = request;
    this.#budget = budget;
    this.#pool = anchorsOf(request.intermediates.filter(({ id }) => id !== request.leaf.id));
  }

  #fail(kind: keyof typeof SPECIFICITY, path: Path, message: string): void {
    this.#request.deadEnds?.push({ path, problem: message, isComplete: kind === 'brokenRule' });
    // Among failures of one kind, report the longest incomplete path or the shortest complete path.
    const rank = 100 * SPECIFICITY[kind] + 50 + (kind === 'brokenRule' ? -path.length : path.length);
    const lacksRoot = kind === 'noIssuer' || kind === 'loop';
    if (rank > this.failure.rank) this.failure = { rank, message, lacksRoot };
  }

  /** A cached signature check is charged to the budget too, so that a verdict never depends on earlier chains. */
  #isSigned(child: Certificate, issuer: Certificate): boolean {
    const key = issuer.publicKey.fingerprint;
    let signed = this.#checked.get(child.id + key);
    if (signed === undefined) {
      this.#budget.spend('signatures');
      const signers = knownSigners(child);
      signed = signers.has(key) || child.isSignedBy(issuer);
      if (signed) signers.add(key);
      this.#checked.set(child.id + key, signed);
    }
    return signed;
  }

  #canExtend(path: Path, issuer: Certificate): boolean {
    this.#budget.spend('buildSteps');
    const child = path.at(-1)!;
    // A path may not contain the same subject and key twice (RFC 4158, 5.2).
    if (path.some((certificate, i) => i > 0 && certificate.entity === issuer.entity)) {
      const how =
        child.entity === issuer.entity ? 'is self-signed and is not' : 'is in a loop that does not reach';
      this.#fail('loop', path, `"${child.name}" ${how} a trusted root`);
    } else if (path.length > LIMITS.lineageEdges + 1) {
      const problem = `the path through "${child.name}" has more than ${LIMITS.lineageEdges} intermediates`;
      this.#fail('tooLong', path, problem);
    } else if (!this.#isSigned(child, issuer)) {
      const problem = `the signature on "${child.name}" does not verify under the key of "${issuer.name}"`;
      this.#fail('badSignature', path, problem);
    } else return true;
    return false;
  }

  extend(path: Path): void {
    const child = path.at(-1)!;
    const roots = this.#request.anchors.named(child.issuer.key);
    const intermediates = distinct(
      [this.#pool, this.#request.installed].flatMap((pool) => pool?.named(child.issuer.key) ?? []),
    );
    if (roots.length + intermediates.length === 0) {
      const missing = `"${child.issuer.label}", the issuer of "${child.name}",`;
      const message = `${missing} is neither a trusted root nor among the certificates given${this.#request.installed ? ' or installed' : ''}`;
      this.#fail('noIssuer', path, message);
      if (path.length === 1) throw new NoIssuer('baseline-failed', message);
    }
    for (const root of roots) {
      if (!this.#canExtend(path, root)) continue;
      const complete = [...path, root];
      const problem = pathProblem(complete, this.#request, this.#budget);
      if (problem) {
        this.#fail('brokenRule', complete, problem);
        continue;
      }
      this.#budget.spend('candidates');
      this.paths.push(complete);
    }
    for (const next of intermediates) if (this.#canExtend(path, next)) this.extend([...path, next]);
  }
}

/** Returns every valid path from the leaf to a root, sorted by length and then by ids. Throws if there is none. */
export function buildPaths(request: PathRequest, budget = new Budget()): Path[] {
  const { leaf, host, at } = request;
  const problem = certificateProblem(leaf, 'leaf', at);
  if (problem) throw new Rejection('baseline-failed', `${describeAt(leaf, 'leaf')} ${problem}`);
  const mismatch = host && hostProblem(leaf, host);
  if (mismatch) throw new WrongName('baseline-failed', `${describeAt(leaf, 'leaf')} ${mismatch}`);

  const search = new PathSearch(request, budget);
  search.extend([leaf]);
  const { message, lacksRoot } = search.failure;
  if (search.paths.length === 0)
    throw new (lacksRoot ? NoTrustedRoot : Rejection)('baseline-failed', message);
  // The search tries issuers in the order of their ids, and the sort is stable.
  return search.paths.sort((a, b) => a.length - b.length);
}
