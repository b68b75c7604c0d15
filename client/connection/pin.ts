import { X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { toError } from '../../shared/base/errors.js';
import type { WatchedConnection } from './watchlist.js';

/** The host and verified path of each open connection, so that a request can check its pin on a pooled connection. */
export const pinnable = new WeakMap<object, { readonly host: string; readonly watched: WatchedConnection }>();

const described = new WeakMap<PathCandidate, tls.DetailedPeerCertificate>();

/** Returns the path in the format of `getPeerCertificate(true)`, in which the root is its own issuer. */
function describe(candidate: PathCandidate): tls.DetailedPeerCertificate {
  if (!described.has(candidate)) {
    const chain = candidate.path.map(({ der }) => new X509Certificate(der).toLegacyObject());
    chain.forEach((each, i) => Object.assign(each, { issuerCertificate: chain[i + 1] ?? each }));
    described.set(candidate, chain[0] as tls.DetailedPeerCertificate);
  }
  return described.get(candidate)!;
}

/**
 * Runs the caller's `checkServerIdentity` (its pin) and returns its error, if any. The pin sees the verified path, so
 * it works for a resumed session too, and an extra certificate that the server sends cannot satisfy it.
 */
export function pinFailure(
  check: tls.ConnectionOptions['checkServerIdentity'],
  host: string,
  candidate: PathCandidate,
): Error | undefined {
  // The got library passes Node's default check explicitly. Baseline validation has already checked the name.
  if (!check || check === tls.checkServerIdentity) return undefined;
  try {
    const failure: unknown = check(host, describe(candidate));
    return failure ? toError(failure) : undefined;
  } catch (error) {
    return toError(error);
  }
}
