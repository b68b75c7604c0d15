import type { Socket } from 'node:net';
import type tls from 'node:tls';
import type { ConnectionVerdict } from '../verify/verdict.js';

// The parts of Node's TLS socket that the hook relies on, and that its typings leave out.

export interface Handle {
  readonly _secureContext: tls.SecureContext;
  setSession(session: Buffer): void;
  getServername(): string | false;
  verifyError(): Error | null;
  /** From Node 24, whose HTTP client hangs up on a socket that has unread bytes. */
  hasPendingRead?(): boolean;
}

export interface Hooked {
  /** Runs in the constructor, and again for each further address that is tried. */
  _init(...args: unknown[]): void;
  /** Sends the ClientHello. A second call aborts the process. */
  _start(): void;
  /** Runs as each handshake ends, and emits `secure`, on which Node makes its own checks. */
  _finishInit(): void;
  _writeGeneric(writev: boolean, data: unknown, encoding: string, done: (error?: Error) => void): void;
}

export interface ClientSocket extends tls.TLSSocket, Hooked {
  readonly _handle: Handle | null;
  readonly _tlsOptions: tls.ConnectionOptions & { readonly isServer?: boolean; readonly onread?: unknown };
  readonly lrplus?: ConnectionVerdict;
  /** The socket underneath, if the program gave one. */
  readonly _parent: (Socket & { readonly _host?: string | null }) | null;
  readonly _host: string | null;
}

export type Slots<T> = Record<symbol, T | undefined>;

/** Node keeps much under symbols that it does not export. */
export function symbolOn(owner: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find(({ description }) => description === name);
}

export function slotOf<T>(owner: object, name: string): T | undefined {
  const symbol = symbolOn(owner, name);
  return symbol && (owner as Slots<T>)[symbol];
}
