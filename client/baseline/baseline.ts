import { LRUCache } from 'lru-cache';
import { Certificate } from '../../certs/certificate.js';
import { Budget, OverBudget } from '../../certs/path/budget.js';
import { type Anchors, buildPaths, type DeadEnd } from '../../certs/path/build.js';
import { candidateOf, ownNameCandidateOf, type PathCandidate } from '../../certs/path/candidate.js';
import type { Host } from '../../certs/path/host.js';
import type { Path, PathLimits } from '../../certs/path/path-rules.js';
import { InputError, readOr, Rejection } from '../../shared/base/errors.js';
import { type CertId, certId } from '../../shared/base/identity.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { Engine } from './engine.js';

export interface ChainRequest {
  /** DER certificates: the leaf, and then untrusted intermediates in any order. */
  readonly chain: readonly Uint8Array[];
  readonly host: Host | null;
  readonly at: number;
  readonly maxDepth?: number | undefined;
  readonly ownNameCheck?: PathLimits['ownNameCheck'];
}

/** The paths that one validation considered. */
export interface SearchTrace {
  /** The paths that passed our own rules, in the order of the result. `problem` is set if PKI.js refused one. */
  paths: { readonly path: Path; readonly problem: string | undefined }[];
  deadEnds: DeadEnd[];
}

interface CachedPaths {
  readonly candidates: readonly PathCandidate[];
  /** The result holds in [`from`, `until`): no certificate that the search saw becomes valid or expires then. */
  readonly from: number;
  readonly until: number;
  readonly bytes: number;
}

function stablePeriod(at: number, certificates: readonly Certificate[]): Pick<CachedPaths, 'from' | 'until'> {
  const changes = certificates.flatMap(({ notBefore, notAfter }) => [notBefore, notAfter + SECOND]);
  return {
    from: Math.max(...changes.filter((time) => time <= at)),
    until: Math.min(...changes.filter((time) => time > at)),
  };
}

/** Ordinary X.509 path validation, with caches, against one fixed set of roots and installed intermediates. */
export class Baseline {
  readonly #anchors: Anchors;
  readonly #installed: Anchors | undefined;
  readonly #engine = new Engine();
  readonly #certificates = new LRUCache<CertId, Certificate>({
    max: LIMITS.cachedCertificates,
    maxSize: LIMITS.cachedBytes,
    sizeCalculation: ({ der }) => der.length,
  });
  readonly #results = new LRUCache<string, CachedPaths>({
    max: LIMITS.cachedLeaves,
    maxSize: LIMITS.cachedBytes,
    sizeCalculation: ({ bytes }) => bytes,
  });

  constructor(anchors: Anchors, installed?: Anchors) {
    this.#installed = installed;
    this.#anchors = anchors;
  }

  /** Returns every valid path, in an order independent of the order sent, or rejects with `baseline-failed`. */
  async validate(request: ChainRequest, trace?: SearchTrace): Promise<readonly PathCandidate[]> {
    try {
      return await this.#validate(request, this.#installed, trace);
    } catch (error) {
      // If the installed intermediates form too many paths, try again with only the chain that the server sent.
      if (!(error instanceof OverBudget && this.#installed && request.chain.length > 1)) throw error;
      if (trace) trace.deadEnds = [];
      return this.#validate(request, undefined, trace);
    }
  }

  async #validate(
    request: ChainRequest,
    installed: Anchors | undefined,
    trace: SearchTrace | undefined,
  ): Promise<readonly PathCandidate[]> {
    const { chain, host, at, maxDepth, ownNameCheck = false } = request;
    const budget = new Budget();
    const bytes = chain.reduce((sum, der) => sum + der.length, 0);
    budget.spend('chainCertificates', chain.length);
    budget.spend('chainBytes', bytes);
    const ids = chain.map(certId);
    const key = `${host?.text ?? '*'} ${ownNameCheck} ${maxDepth} ${ids.join('')}`;
    // The cache holds no dead ends, so a trace needs a new search.
    const cached = trace ? undefined : this.#results.get(key);
    if (cached && at >= cached.from && at < cached.until) return cached.candidates;

    const leaf = parseLeaf(chain[0]);
    const intermediates = chain.flatMap((der, i) => (i > 0 && this.#parseIntermediate(der, ids[i]!)) || []);
    const seen = new Set([leaf, ...intermediates]);
    const addingToSeen = (source: Anchors): Anchors => ({
      named: (subject) => source.named(subject).filter((certificate) => seen.add(certificate)),
    });
    const search = {
      intermediates,
      installed: installed && addingToSeen(installed),
      anchors: addingToSeen(this.#anchors),
      deadEnds: trace?.deadEnds,
    };

    const candidates: PathCandidate[] = [];
    let refusal: string | undefined;
    for (const path of buildPaths({ leaf, ...search, host, at, maxDepth, ownNameCheck }, budget)) {
      const problem = await this.#engine.problemWith(path.slice(1), at);
      trace?.paths.push({ path, problem });
      if (problem) refusal ??= problem;
      else candidates.push(ownNameCheck ? ownNameCandidateOf(path) : candidateOf(path));
    }
    if (candidates.length === 0) throw new Rejection('baseline-failed', refusal!);
    this.#results.set(key, { candidates, bytes, ...stablePeriod(at, [...seen]) });
    return candidates;
  }

  /** Ignores a certificate that does not parse, because the chain may be valid without it. */
  #parseIntermediate(der: Uint8Array, id: CertId): Certificate | undefined {
    const certificate = this.#certificates.get(id) ?? readOr(undefined, () => Certificate.parse(der));
    if (certificate) this.#certificates.set(id, certificate);
    return certificate;
  }
}

function parseLeaf(der: Uint8Array | undefined): Certificate {
  if (!der) throw new Rejection('baseline-failed', 'the origin sent no certificate');
  try {
    return Certificate.parse(der);
  } catch (error) {
    throw error instanceof InputError
      ? new Rejection('baseline-failed', `the leaf is ${error.message}`)
      : error;
  }
}
