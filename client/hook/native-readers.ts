import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import { sessionOn } from '../connection/write-checks.js';
import { type ClientSocket, type Handle, slotOf, type Transport } from './internals.js';

// Three parts of Node take over a socket's native handle, and then read and write without calling the socket's methods:
// the HTTP server's parser, an HTTP/2 session and another TLS socket. None of them may do so before the verdict.

type StreamSocket = new (stream: Socket) => Transport;

/** What a TLS socket asks of its transport, apart from reading and writing. */
const TRANSPORT_METHODS = ['ref', 'unref', 'getsockname', 'getpeername', 'setNoDelay', 'setKeepAlive'];

let streamSocket: StreamSocket | undefined;

/** Node's HTTP server reads from `data` events if the handle appears to have been taken over already. */
export function keepFromHttpParser(handle: Handle): void {
  handle._consumed = true;
}

/**
 * An HTTP/2 session waits for `secureConnect` while `secureConnecting` is set. Only `tls.connect` emits that event, so
 * a program that uses `new TLSSocket` clears the flag. This makes the session wait for the verdict in that case too.
 */
export function delaySession(socket: ClientSocket): void {
  if (socket.secureConnecting) return;
  socket.secureConnecting = true;
  socket.once('secure', () => {
    if (!socket.secureConnecting || socket.destroyed) return;
    socket.secureConnecting = false;
    socket.emit('secureConnect');
  });
  socket._start();
}

/** Passes held bytes to the socket's HTTP/2 session, if there is one. A session reads natively, not from `push`. */
export function passToSession(socket: object, bytes: Buffer): boolean {
  const session = sessionOn(socket);
  const handle = session && slotOf<{ receive(bytes: Buffer): void }>(session, 'kHandle');
  handle?.receive(bytes);
  return handle !== undefined;
}

/** Finds the class in which Node wraps a transport that is written in JavaScript. Node does not export it. */
function findStreamSocket(): StreamSocket {
  const probe = new tls.TLSSocket(new PassThrough(), { isServer: true, ca: [] }) as ClientSocket;
  const { constructor } = probe._handle!._parentWrap;
  probe.destroy();
  return constructor as StreamSocket;
}

/** Returns a transport for TLS inside TLS that goes through the outer socket's methods, and so through its gate. */
export function transportThrough(outer: Transport): Transport {
  streamSocket ??= findStreamSocket();
  // The inner socket already listens for the outer socket's errors.
  const transport = new streamSocket(outer).on('error', () => {});
  for (const name of TRANSPORT_METHODS)
    transport._handle![name] = (...args) => outer._handle?.[name]?.(...args);
  return transport;
}
