import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { LIMITS } from '../../shared/base/limits.js';
import { sessionLeaf } from './session.js';

interface NativeCertificate {
  issuerCertificate?: NativeCertificate;
}

/** The getters of a TLS socket's native handle, which Node's typings omit. */
interface PeerGetters {
  getPeerCertificate(detailed?: boolean): NativeCertificate | undefined;
  getPeerX509Certificate(): unknown;
}

/** Node edits each result of the native getter in place, so each call needs a copy. A root is its own issuer. */
function copyOf(certificate: NativeCertificate): NativeCertificate {
  const copy = { ...certificate };
  const issuer = certificate.issuerCertificate;
  if (issuer) copy.issuerCertificate = issuer === certificate ? copy : copyOf(issuer);
  return copy;
}

/**
 * Up to Node 24, `getPeerX509Certificate` empties the connection's list of certificates, so this makes both getters
 * return their first results. It patches the native handle, which nock shares between two sockets.
 */
function keepPeerCertificates(handle: PeerGetters): void {
  const brief = handle.getPeerCertificate(false);
  const detailed = handle.getPeerCertificate(true);
  const leaf = handle.getPeerX509Certificate();
  handle.getPeerX509Certificate = () => leaf;
  handle.getPeerCertificate = (all) => {
    const certificate = all ? detailed : brief;
    return certificate && copyOf(certificate);
  };
}

/**
 * Returns the certificates exactly as the peer sent them, leaf first. `getPeerCertificate(true)` drops a second
 * cross-certificate, so this uses `getPeerX509Certificate`.
 */
export function sentChain(socket: TLSSocket): Buffer[] {
  const { _handle: handle } = socket as TLSSocket & { _handle: PeerGetters | null };
  if (handle) keepPeerCertificates(handle);
  const sent: Buffer[] = [];
  let next: X509Certificate | undefined = socket.getPeerX509Certificate();
  for (; next && sent.length <= LIMITS.chainCertificates; next = next.issuerCertificate) sent.push(next.raw);
  return sent;
}

/** Returns the peer's leaf, from the session if possible, because `getPeerCertificate` decodes every field. */
export function leafOf(socket: TLSSocket): Buffer | undefined {
  const fromSession = socket.isSessionReused() ? undefined : sessionLeaf(socket.getSession());
  return fromSession ?? (socket.getPeerCertificate() as { raw?: Buffer } | null)?.raw;
}
