import { X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { toError } from '../../shared/base/errors.js';
import type { WatchedConnection } from './watchlist.js';

/** What a pin needs to know of each open connection, for requests that find one in a pool. */
export const pinnable = new WeakMap<object, { readonly host: string; readonly watched: WatchedConnection }>();

const described = new WeakMap<PathCandidate, tls.DetailedPeerCertificate>();

/** In the form of `getPeerCertificate(true)`, where a root is its own issuer. */
function describe(candidate: PathCandidate): tls.DetailedPeerCertificate {
  if (!described.has(candidate)) {
    const chain = candidate.path.map(({ der }) => new X509Certificate(der).toLegacyObject());
    chain.forEach((each, i) => Object.assign(each, { issuerCertificate: chain[i + 1] ?? each }));
    described.set(candidate, chain[0] as tls.DetailedPeerCertificate);
  }
  return described.get(candidate)!;
}

/**
 * Runs a program's `checkServerIdentity` on the path that was verified, which a resumed session has too. A
 * certificate that was merely sent along cannot satisfy a pin.
 */
export function pinFailure(
  check: tls.ConnectionOptions['checkServerIdentity'],
  host: string,
  candidate: PathCandidate,
): Error | undefined {
  // got names Node's default, which our own check of the name implies.
  if (!check || check === tls.checkServerIdentity) return undefined;
  try {
    const failure: unknown = check(host, describe(candidate));
    return failure ? toError(failure) : undefined;
  } catch (error) {
    return toError(error);
  }
}
