import type { Socket } from 'node:net';
import type tls from 'node:tls';
import type { ConnectionVerdict } from '../verify/verdict.js';

// The private parts of Node's TLS socket that the hook relies on. Node's typings omit them.

export interface Handle {
  readonly _secureContext: tls.SecureContext;
  /** The socket that carries the connection, if the program supplied one. */
  readonly _parentWrap: object;
  /** Set by Node's HTTP server when its parser takes the handle over. */
  _consumed?: boolean;
  getPeerFinished(this: Handle): Buffer | undefined;
  setSession(session: Buffer): void;
  getServername(): string | false;
  verifyError(): Error | null;
  /** Added in Node 24, whose HTTP client closes a socket that has unread bytes. */
  hasPendingRead?(): boolean;
}

/** A socket that carries a TLS connection. */
export interface Transport extends Socket {
  readonly _handle: Record<string, ((...args: unknown[]) => unknown) | undefined> | null;
}

export interface Hooked {
  /** Node calls this in the constructor, to put TLS on top of the native handle of a transport. */
  _wrapHandle(transport: Transport | null, handle: object | null | undefined, ...rest: unknown[]): unknown;
  /** Node calls this in the constructor, and again for each further address that it tries. */
  _init(...args: unknown[]): void;
  /** Sends the ClientHello. A second call aborts the process. */
  _start(): void;
  /** Node calls this after each handshake. It emits `secure`, whose listener runs Node's own certificate checks. */
  _finishInit(): void;
  _writeGeneric(writev: boolean, data: unknown, encoding: string, done: (error?: Error) => void): void;
}

export interface ClientSocket extends tls.TLSSocket, Hooked {
  readonly _handle: Handle | null;
  readonly _tlsOptions: tls.ConnectionOptions & { readonly isServer?: boolean; readonly onread?: unknown };
  readonly lrplus?: ConnectionVerdict;
  /** The underlying socket, if the program supplied one. */
  readonly _parent: (Socket & { readonly _host?: string | null }) | null;
  readonly _host: string | null;
  secureConnecting: boolean;
}

/**
 * Whether a peer has really finished a handshake on this socket. Libraries such as nock fake the end of a handshake and
 * replace methods of the handle, so this asks OpenSSL through the handle's prototype.
 */
export function hasRealPeer({ _handle: handle }: ClientSocket): boolean {
  const native = handle && (Object.getPrototypeOf(handle) as Partial<Handle> | null);
  return native?.getPeerFinished?.call(handle!) !== undefined;
}

export type Slots<T> = Record<symbol, T | undefined>;

/** Finds one of the symbols that Node uses as private keys and does not export, by its description. */
export function symbolOn(owner: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find(({ description }) => description === name);
}

export function slotOf<T>(owner: object, name: string): T | undefined {
  const symbol = symbolOn(owner, name);
  return symbol && (owner as Slots<T>)[symbol];
}
