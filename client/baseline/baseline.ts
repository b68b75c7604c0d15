import { LRUCache } from 'lru-cache';
import { Certificate } from '../../certs/certificate.js';
import { Budget, OverBudget } from '../../certs/path/budget.js';
import { type Anchors, buildPaths } from '../../certs/path/build.js';
import { candidateOf, type PathCandidate } from '../../certs/path/candidate.js';
import type { Host } from '../../certs/path/host.js';
import { InputError, Rejection } from '../../shared/base/errors.js';
import { type CertId, certId } from '../../shared/base/identity.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { Engine } from './engine.js';

export interface ChainRequest {
  /** DER. The first is the leaf; the rest are hints, in any order. */
  readonly chain: readonly Uint8Array[];
  readonly host: Host | null;
  readonly at: number;
  readonly maxDepth?: number | undefined;
}

interface CachedPaths {
  readonly candidates: readonly PathCandidate[];
  /** No certificate that was looked at starts or stops being valid from `from` until just before `until`. */
  readonly from: number;
  readonly until: number;
  readonly bytes: number;
}

function steadyAround(at: number, certificates: readonly Certificate[]): Pick<CachedPaths, 'from' | 'until'> {
  const changes = certificates.flatMap(({ notBefore, notAfter }) => [notBefore, notAfter + SECOND]);
  return {
    from: Math.max(...changes.filter((time) => time <= at)),
    until: Math.min(...changes.filter((time) => time > at)),
  };
}

/** Ordinary X.509 validation against one set of roots and installed intermediates. Its caches end with it. */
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

  /** Every valid path, in an order that does not depend on the peer's. Rejects with `baseline-failed`. */
  async validate(request: ChainRequest): Promise<readonly PathCandidate[]> {
    try {
      return await this.#validate(request, this.#installed);
    } catch (error) {
      // A tangled view must not cut off a server whose own chain is plain.
      if (!(error instanceof OverBudget && this.#installed && request.chain.length > 1)) throw error;
      return this.#validate(request, undefined);
    }
  }

  async #validate(request: ChainRequest, installed: Anchors | undefined): Promise<readonly PathCandidate[]> {
    const { chain, host, at, maxDepth } = request;
    const budget = new Budget();
    const bytes = chain.reduce((sum, der) => sum + der.length, 0);
    budget.spend('chainCertificates', chain.length);
    budget.spend('chainBytes', bytes);
    const ids = chain.map(certId);
    const key = `${host?.text} ${maxDepth} ${ids.join('')}`;
    const known = this.#results.get(key);
    if (known && at >= known.from && at < known.until) return known.candidates;

    const leaf = parseLeaf(chain[0]);
    const intermediates = chain.flatMap((der, i) => (i > 0 && this.#parseHint(der, ids[i]!)) || []);
    const seen = new Set([leaf, ...intermediates]);
    const noting = (source: Anchors): Anchors => ({
      named: (subject) => source.named(subject).filter((certificate) => seen.add(certificate)),
    });
    const pools = {
      intermediates,
      installed: installed && noting(installed),
      anchors: noting(this.#anchors),
    };

    const candidates: PathCandidate[] = [];
    let refusal: string | undefined;
    for (const path of buildPaths({ leaf, ...pools, host, at, maxDepth }, budget)) {
      const problem = await this.#engine.problemWith(path.slice(1), at);
      if (problem) refusal ??= problem;
      else candidates.push(candidateOf(path));
    }
    if (candidates.length === 0) throw new Rejection('baseline-failed', refusal!);
    this.#results.set(key, { candidates, bytes, ...steadyAround(at, [...seen]) });
    return candidates;
  }

  /** An extra certificate that does not parse is no reason to refuse a chain that does not need it. */
  #parseHint(der: Uint8Array, id: CertId): Certificate | undefined {
    try {
      const certificate = this.#certificates.get(id) ?? Certificate.parse(der);
      this.#certificates.set(id, certificate);
      return certificate;
    } catch (error) {
      if (error instanceof InputError) return undefined;
      throw error;
    }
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
