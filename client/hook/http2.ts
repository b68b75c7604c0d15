import type { ClientHttp2Session } from 'node:http2';
import { slotOf } from './internals.js';

// An HTTP/2 session reads and writes natively, past the socket's methods.

/** Versions of Node keep it under different keys. */
function sessionOn(socket: object): ClientHttp2Session | undefined {
  return Reflect.ownKeys(socket)
    .map((key) => Reflect.getOwnPropertyDescriptor(socket, key)!.value as ClientHttp2Session | undefined)
    .find((value) => value?.constructor?.name === 'ClientHttp2Session');
}

export function recheckEachRequest(socket: object, recheck: () => unknown): void {
  const session = sessionOn(socket);
  if (!session) return;
  const request = session.request.bind(session);
  session.request = (...args) => (recheck(), request(...args));
}

/** Gives bytes that were held to the session that has since taken the socket over, if one has. */
export function passToSession(socket: object, bytes: Buffer): boolean {
  const session = sessionOn(socket);
  const handle = session && slotOf<{ receive(bytes: Buffer): void }>(session, 'kHandle');
  handle?.receive(bytes);
  return handle !== undefined;
}
