import { readCertificates } from '../certs/files/certificates.js';
import type { Input } from '../certs/files/items.js';
import { findLeaf } from '../certs/find-leaf.js';
import { anchorsOf } from '../certs/path/build.js';
import type { PathCandidate } from '../certs/path/candidate.js';
import { parseHost } from '../certs/path/host.js';
import { InputError } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { Baseline, type ChainRequest } from './baseline/baseline.js';
import { contextOf, type InstalledState } from './installed-state.js';
import { type Verdict, verdictOf } from './verify/verdict.js';

export interface ChainOptions {
  /** A file, a folder, or the content of a file: the leaf and its intermediates, in any order. */
  readonly chain: Input;
  readonly host: string;
  /** The most intermediates that a path may have, not counting self-issued certificates. */
  readonly maxDepth?: number | undefined;
  readonly passphrase?: string | undefined;
}

function readRequest(options: ChainOptions): Omit<ChainRequest, 'at'> {
  const { maxDepth } = options;
  if (maxDepth !== undefined && !(Number.isInteger(maxDepth) && maxDepth >= 0)) {
    throw new InputError('the maximum depth must be a whole number, 0 or more');
  }
  const host = parseHost(options.host);
  const certificates = readCertificates(options.chain, options);
  // A chain with too many certificates will be refused anyway, so bound the search for its leaf.
  const leaf = findLeaf(certificates.slice(0, LIMITS.chainCertificates), host);
  return {
    chain: [leaf, ...certificates.filter((other) => other !== leaf)].map(({ der }) => der),
    host,
    maxDepth,
  };
}

/** Verifies a saved chain in the same way as a connection in `derived` mode. */
export async function verifyChain(
  options: ChainOptions & { readonly state: InstalledState },
): Promise<Verdict> {
  const { rules, authorization } = await contextOf(options.state).verifier.verifyChain(readRequest(options));
  return verdictOf(rules.state, authorization);
}

/** @internal Runs only baseline validation, which does not check revocation. */
export function validateChain(
  options: ChainOptions,
  roots: Input,
  at: number,
): Promise<readonly PathCandidate[]> {
  const baseline = new Baseline(anchorsOf(readCertificates(roots, { ...options, asRoots: true })));
  return baseline.validate({ ...readRequest(options), at });
}
