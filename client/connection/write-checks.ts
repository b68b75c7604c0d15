import type { ClientHttp2Session, Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

// A connection is rechecked before each write, so that a revocation stops the next byte even if the program was too
// busy to notice the update. HTTP/2 and TLS inside TLS write natively, so the socket's own methods do not see them.

const WRITE_CHECK = Symbol('lrplus write check');

interface CheckedSocket extends Socket {
  [WRITE_CHECK]?: () => void;
  /** The socket that carries this TLS socket, if the program supplied one. */
  readonly _parent?: CheckedSocket | null;
}

type Method = (...args: unknown[]) => unknown;
type Write = (writev: boolean, data: unknown, encoding: string, done: (error?: Error) => void) => void;

/** The methods of an HTTP/2 session, and of its streams, that send data or headers from the program. */
const SESSION_WRITERS = ['ping', 'goaway', 'altsvc', 'origin'];
const STREAM_WRITERS = ['_write', '_writev', '_final', 'sendTrailers'];
const RESPONSE_WRITERS = ['respond', 'respondWithFD', 'respondWithFile', 'additionalHeaders', 'pushStream'];

/** Adds a check that destroys the socket if its peer is no longer authorized. */
export function addWriteCheck(socket: CheckedSocket, check: () => void): void {
  const earlier = socket[WRITE_CHECK];
  socket[WRITE_CHECK] = () => {
    earlier?.();
    check();
  };
}

/** Runs the checks of a socket and of the sockets that carry it. Returns false if one of them is refused. */
export function passesWriteChecks(socket: CheckedSocket): boolean {
  for (let layer: CheckedSocket | null | undefined = socket; layer; layer = layer._parent) {
    const check = layer[WRITE_CHECK];
    check?.();
    if (check && layer.destroyed) return false;
  }
  return true;
}

/** Fails a write when its socket closes. Returns a function that cancels this. */
export function failOnClose(socket: Socket, fail: (error: Error) => void): () => void {
  const onClose = (): void => fail(socket.errored ?? closedEarly());
  if (socket.destroyed) onClose();
  else socket.once('close', onClose);
  return () => socket.off('close', onClose);
}

function closedEarly(): Error {
  return Object.assign(new Error('the socket closed before the write'), { code: 'ERR_SOCKET_CLOSED' });
}

/** Makes each of the named methods that `owner` has call `check` first. */
export function checkBefore(owner: object, names: readonly string[], check: () => unknown): void {
  const methods = owner as Record<string, Method | undefined>;
  for (const name of names) {
    const original = methods[name];
    if (!original) continue;
    methods[name] = (...args) => {
      check();
      return original.apply(owner, args);
    };
  }
}

/** Finds the HTTP/2 session that has taken a socket over. Each version of Node stores it under a different key. */
export function sessionOn(socket: object): Http2Session | undefined {
  return Reflect.ownKeys(socket)
    .map((key) => Reflect.getOwnPropertyDescriptor(socket, key)!.value as Http2Session | undefined)
    .find((value) => /^(Client|Server)Http2Session$/.test(value?.constructor?.name ?? ''));
}

/** Runs `check` before an HTTP/2 session or one of its streams sends anything. A server's session is covered too. */
export function checkSessionWrites(session: Http2Session, check: () => unknown): void {
  checkBefore(session, SESSION_WRITERS, check);
  const client = session as Partial<ClientHttp2Session>;
  const request = client.request?.bind(session);
  if (request)
    client.request = (...args) => {
      check();
      const stream = request(...args);
      checkBefore(stream, STREAM_WRITERS, check);
      return stream;
    };
  else
    session.prependListener('stream', (stream: object) =>
      checkBefore(stream, [...STREAM_WRITERS, ...RESPONSE_WRITERS], check),
    );
}

/** Makes a socket that lrplus opened itself run `check` before each write. `register` does that for all sockets. */
export function checkWrites(socket: TLSSocket, check: () => void): void {
  addWriteCheck(socket, check);
  const methods = socket as TLSSocket & { _writeGeneric: Write };
  const write = methods._writeGeneric.bind(socket);
  methods._writeGeneric = (writev, data, encoding, done) => {
    if (passesWriteChecks(socket)) write(writev, data, encoding, done);
    else failOnClose(socket, done);
  };
  // Node's HTTP/2 session calls this method when it takes the socket over, which is the only sign of that.
  checkBefore(socket, ['disableRenegotiation'], () => {
    const session = sessionOn(socket);
    if (session) checkSessionWrites(session, () => passesWriteChecks(socket));
  });
}
