import type { Certificate } from '../certs/certificate.js';
import { isCa } from '../certs/extensions.js';
import { readCertificates } from '../certs/files/certificates.js';
import type { Input } from '../certs/files/items.js';
import { anchorsOf } from '../certs/path/build.js';
import type { PathCandidate } from '../certs/path/candidate.js';
import { type Host, hostProblem, parseHost } from '../certs/path/host.js';
import { InputError } from '../shared/errors.js';
import { LIMITS } from '../shared/limits.js';
import { compareText } from '../shared/text.js';
import { Baseline, type ChainRequest } from './baseline/baseline.js';
import { type InstalledState, trustOf } from './state.js';
import { type Verdict, verdictOf } from './verdict.js';

export interface ChainOptions {
  /** A file, a folder, or the content of a file: the leaf and its intermediates, in any order. */
  readonly chain: Input;
  readonly host: string;
  /** Intermediates allowed, not counting self-issued ones. */
  readonly maxDepth?: number | undefined;
  readonly passphrase?: string | undefined;
}

function holds(test: () => boolean, ifMalformed: boolean): boolean {
  try {
    return test();
  } catch (error) {
    if (error instanceof InputError) return ifMalformed;
    throw error;
  }
}

/**
 * A file, unlike a handshake, does not say which certificate is the leaf. One that is not a CA and stands
 * first is; otherwise it is the one at the bottom of the chain.
 */
function findLeaf(certificates: readonly Certificate[], host: Host): Certificate {
  const issuesNone = (certificate: Certificate): boolean =>
    !certificates.some((other) => other.entity !== certificate.entity && other.issuer.key === certificate.subject.key);
  const traits = [
    (certificate: Certificate) => holds(() => !isCa(certificate), true),
    issuesNone,
    (certificate: Certificate) => certificate === certificates[0] && holds(() => !isCa(certificate), true),
    (certificate: Certificate) => holds(() => !hostProblem(certificate, host), false),
  ];
  const score = (certificate: Certificate): string => traits.map((trait) => Number(trait(certificate))).join('');
  return certificates.reduce((best, next) => (compareText(score(next), score(best)) > 0 ? next : best));
}

function readRequest(options: ChainOptions): Omit<ChainRequest, 'at'> {
  const { maxDepth } = options;
  if (maxDepth !== undefined && !(Number.isInteger(maxDepth) && maxDepth >= 0)) {
    throw new InputError('the maximum depth must be a whole number, 0 or more');
  }
  const host = parseHost(options.host);
  const certificates = readCertificates(options.chain, options);
  // A chain over the limit is refused unread, whichever certificate is its leaf.
  const leaf = findLeaf(certificates.slice(0, LIMITS.chainCertificates), host);
  return { chain: [leaf, ...certificates.filter((other) => other !== leaf)].map(({ der }) => der), host, maxDepth };
}

/** Judges a saved chain as `derived` mode judges a connection. */
export async function verifyChain(options: ChainOptions & { readonly state: InstalledState }): Promise<Verdict> {
  const { state, authorization } = await trustOf(options.state).judgeChain(readRequest(options));
  return verdictOf(state, authorization);
}

/** @internal Baseline validation alone, which knows of no revocation. */
export function validateChain(options: ChainOptions, roots: Input, at: number): Promise<readonly PathCandidate[]> {
  const baseline = new Baseline(anchorsOf(readCertificates(roots, options)));
  return baseline.validate({ ...readRequest(options), at });
}
