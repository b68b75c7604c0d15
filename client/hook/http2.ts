import type { ClientHttp2Session } from 'node:http2';
import { slotOf } from './internals.js';

/** Finds the HTTP/2 session that has taken a socket over. Each version of Node stores it under a different key. */
export function sessionOn(socket: object): ClientHttp2Session | undefined {
  return Reflect.ownKeys(socket)
    .map((key) => Reflect.getOwnPropertyDescriptor(socket, key)!.value as ClientHttp2Session | undefined)
    .find((value) => value?.constructor?.name === 'ClientHttp2Session');
}

/** Passes held bytes to the socket's HTTP/2 session, if there is one. A session reads natively, not from `push`. */
export function passToSession(socket: object, bytes: Buffer): boolean {
  const session = sessionOn(socket);
  const handle = session && slotOf<{ receive(bytes: Buffer): void }>(session, 'kHandle');
  handle?.receive(bytes);
  return handle !== undefined;
}
