import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { LIMITS } from '../../shared/base/limits.js';
import { sessionLeaf } from './session.js';

/**
 * Returns the certificates exactly as the peer sent them, leaf first. `getPeerCertificate(true)` drops a second
 * cross-certificate, so this uses `getPeerX509Certificate`. Up to Node 24 that call empties the socket's list of
 * certificates, so both getters are replaced with ones that return the earlier results.
 */
export function sentChain(socket: TLSSocket): Buffer[] {
  const brief = socket.getPeerCertificate();
  const detailed = socket.getPeerCertificate(true);
  const leaf = socket.getPeerX509Certificate();
  Object.assign(socket, {
    getPeerCertificate: (all?: boolean) => (all ? detailed : brief),
    getPeerX509Certificate: () => leaf,
  });

  const sent: Buffer[] = [];
  let next: X509Certificate | undefined = leaf;
  for (; next && sent.length <= LIMITS.chainCertificates; next = next.issuerCertificate) sent.push(next.raw);
  return sent;
}

/** Returns the peer's leaf, from the session if possible, because `getPeerCertificate` decodes every field. */
export function leafOf(socket: TLSSocket): Buffer | undefined {
  const fromSession = socket.isSessionReused() ? undefined : sessionLeaf(socket.getSession());
  return fromSession ?? (socket.getPeerCertificate() as { raw?: Buffer } | null)?.raw;
}
