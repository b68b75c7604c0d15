import type { TLSSocket } from 'node:tls';
import { Element, explicit, TAG } from '../../certs/der.js';
import { readOr, Rejection } from '../../shared/base/errors.js';

const PEER_CERTIFICATE = explicit(3);
/** Newer versions of Node put a marker and the host name before OpenSSL's session. This bounds the search past them. */
const LONGEST_PREFIX = 512;

function leafAt(session: Buffer, offset: number): Buffer | undefined {
  const fields = Element.parse(session.subarray(offset)).children();
  return fields.find(({ tag }) => tag === PEER_CERTIFICATE)?.inner().bytes;
}

/** Extracts the peer's leaf from a serialized OpenSSL session, which is a DER sequence with the leaf in field [3]. */
export function sessionLeaf(session: Buffer | undefined): Buffer | undefined {
  if (!Buffer.isBuffer(session)) return undefined;
  let offset = session.indexOf(TAG.sequence);
  for (; offset >= 0 && offset < LONGEST_PREFIX; offset = session.indexOf(TAG.sequence, offset + 1)) {
    const leaf = readOr(undefined, () => leafAt(session, offset));
    if (leaf) return leaf;
  }
  return undefined;
}

/** Returns a rejection if a TLS 1.2 renegotiation changed the leaf. The session has the leaf even after resumption. */
export function peerChange(socket: TLSSocket, leaf: Uint8Array): Rejection | undefined {
  if (sessionLeaf(socket.getSession())?.equals(leaf)) return undefined;
  return new Rejection('baseline-failed', 'the server changed its certificate in a TLS renegotiation');
}
