import { X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { toError } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import type { WatchedConnection } from './context.js';

/** The host and verified path of each open connection, so that a request can check its pin on a pooled connection. */
export const pinnable = new WeakMap<object, { readonly host: string; readonly watched: WatchedConnection }>();

/** Returns the path in the format of `getPeerCertificate(true)`, in which the root is its own issuer. */
const describe = memoize(({ path }: PathCandidate) => {
  const chain = path.map(({ der }) => new X509Certificate(der).toLegacyObject());
  chain.forEach((each, i) => Object.assign(each, { issuerCertificate: chain[i + 1] ?? each }));
  return chain[0] as tls.DetailedPeerCertificate;
});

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
