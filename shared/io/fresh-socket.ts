import type { Duplex } from 'node:stream';

/**
 * Readies a new connection for its first HTTP request, which must take it in this turn of the event loop.
 * Node 24 hangs up on a socket that has unread bytes at that moment, to keep a pool from being poisoned. Here
 * they are TLS's own: the rest of the handshake, or session tickets.
 */
export function asFresh<T extends Duplex>(socket: T): T {
  const handle = (socket as { _handle?: { hasPendingRead?: () => boolean } | null })._handle;
  if (handle?.hasPendingRead) {
    handle.hasPendingRead = () => false;
    setImmediate(() => delete handle.hasPendingRead);
  }
  return socket;
}
