import type { TLSSocket } from 'node:tls';
import { Element, explicit } from '../../certs/der.js';
import { InputError, Rejection } from '../../shared/base/errors.js';

const PEER_CERTIFICATE = explicit(3);
const SEQUENCE = 0x30;
/** Newer Nodes put a marker and the host name before OpenSSL's bytes. */
const LONGEST_PREFIX = 512;

function leafAt(session: Buffer, offset: number): Buffer | undefined {
  try {
    const fields = Element.parse(session.subarray(offset)).children();
    return fields.find(({ tag }) => tag === PEER_CERTIFICATE)?.inner().bytes;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** The peer's certificate in a serialized OpenSSL session. */
export function sessionLeaf(session: Buffer | undefined): Buffer | undefined {
  if (!Buffer.isBuffer(session)) return undefined;
  for (
    let at = session.indexOf(SEQUENCE);
    at >= 0 && at < LONGEST_PREFIX;
    at = session.indexOf(SEQUENCE, at + 1)
  ) {
    const leaf = leafAt(session, at);
    if (leaf) return leaf;
  }
  return undefined;
}

/** After a TLS 1.2 renegotiation. It goes by the session, which shows the leaf even if the handshake was resumed. */
export function peerChange(socket: TLSSocket, leaf: Uint8Array): Rejection | undefined {
  if (sessionLeaf(socket.getSession())?.equals(leaf)) return undefined;
  return new Rejection('baseline-failed', 'the server changed its certificate in a TLS renegotiation');
}
