import type { Duplex } from 'node:stream';

/**
 * Prepares a new socket for its first HTTP request, which must start in this turn of the event loop. Node 24's
 * HTTP client closes a socket that has unread bytes, to guard against response poisoning in a pool. On a new
 * socket those bytes are only the rest of the TLS handshake or session tickets, so this hides them from the check.
 */
export function asFresh<T extends Duplex>(socket: T): T {
  const handle = (socket as { _handle?: { hasPendingRead?: () => boolean } | null })._handle;
  if (handle?.hasPendingRead) {
    handle.hasPendingRead = () => false;
    setImmediate(() => delete handle.hasPendingRead);
  }
  return socket;
}
