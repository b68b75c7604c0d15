import type { PathCandidate } from '../../certs/path/candidate.js';
import { InputError, toError } from '../../shared/base/errors.js';
import { peerChange, sessionLeaf } from '../connection/session.js';
import type { HookContext } from './context.js';
import { passToSession } from './http2.js';
import { type ClientSocket, type Hooked, type Slots, symbolOn } from './internals.js';
import { type Peer, peerOf } from './peer.js';
import { logWouldRefuse, type VerdictMessage, verdicts } from './report.js';
import { isListed } from './settings.js';
import type { SocketVerifier } from './socket-verifier.js';
import { overrideDefaultRoots } from './trust.js';

/** A gate's phases, in order. In `waiting`, the ClientHello is held until the verifier or an outer socket is ready. */
type Phase = 'idle' | 'waiting' | 'handshake' | 'verifying' | 'open';
type OnRead = (length: number, buffer: Uint8Array) => boolean;

const GATE = Symbol('lrplus gate');

export function gateOf(socket: object | null): Gate | undefined {
  return (socket as Slots<Gate> | null)?.[GATE];
}

/**
 * Holds back the application data of one client-side TLS socket, in both directions, until the connection is verified.
 * Node's own certificate checks and its `secure` event are delayed until then too. The ClientHello waits until the
 * verifier is loaded, so that verification takes only microtasks and finishes before Node reads from the network again.
 */
export class Gate {
  readonly #socket: ClientSocket;
  readonly #context: HookContext;
  /** Node's original methods. */
  readonly #node: Hooked;
  #phase: Phase = 'idle';
  #peer: Peer | undefined;
  /** The session that the program asked to resume. */
  #session: Buffer | undefined;
  /** The verified path of that session, if the session was offered to the server. */
  #resumable: PathCandidate | undefined;
  /** The leaf of the first handshake. It is kept only below TLS 1.3, where a renegotiation could change it. */
  #leaf: Buffer | undefined;
  #recheck: (() => void) | undefined;
  readonly #heldReads: (() => unknown)[] = [];
  readonly #heldWrites: (() => unknown)[] = [];

  constructor(socket: ClientSocket, context: HookContext, node: Hooked) {
    this.#socket = socket;
    this.#context = context;
    this.#node = node;
    Object.defineProperty(socket, GATE, { value: this });
    if (socket._tlsOptions.onread) this.#holdOnRead();
  }

  get isVerifying(): boolean {
    return this.#phase === 'verifying';
  }

  get isPending(): boolean {
    return this.#phase !== 'idle' && this.#phase !== 'open';
  }

  /** Patches the socket's native handle. Node creates a new handle for each address that it tries. */
  patchHandle(): void {
    const handle = this.#socket._handle!;
    // A session cannot be taken back from OpenSSL, so it is kept here until its lineage has been checked.
    handle.setSession = (session) => {
      this.#session = session;
    };
    // Node 24's HTTP client closes a socket that has unread bytes. Before the verdict, those are handshake bytes.
    const hasPendingRead = handle.hasPendingRead?.bind(handle);
    if (hasPendingRead) handle.hasPendingRead = () => !this.isPending && hasPendingRead();
  }

  /** Replaces Node's `_start`. It may be called repeatedly, and starts the handshake only once. */
  begin(): void {
    if (this.#phase !== 'idle' || this.#socket.destroyed) return;
    this.#phase = 'waiting';
    // With TLS inside TLS, this ClientHello is application data of the outer socket, so it waits for that verdict.
    const outer = gateOf(this.#socket._parent);
    const prepare = (): void => this.#prepare();
    if (!outer || outer.mayWrite()) prepare();
    else outer.holdWrite(prepare, () => {});
  }

  #prepare(): void {
    if (this.#socket.destroyed) return;
    if (this.#skipsVerification()) this.#start();
    else if (this.#context.verifier) this.#start(this.#context.verifier);
    else {
      // In report-only mode, the handshake starts without a verifier if loading fails.
      const start = (verifier?: SocketVerifier): void => this.#start(verifier);
      this.#continueAfter(this.#context.load(), start, start);
    }
  }

  /**
   * Calls `onSuccess` with the result of `work`. A failure refuses the connection, or in report-only mode leads to
   * `onReported`. Both run outside the promise chain, so that an exception from one of the program's listeners is an
   * uncaught exception, as it is in Node, and not a rejected promise.
   */
  #continueAfter<T>(work: Promise<T>, onSuccess: (result: T) => void, onReported: () => void): void {
    work.then(
      (result) => queueMicrotask(() => onSuccess(result)),
      (error: unknown) => queueMicrotask(() => this.#refuse(toError(error)) || onReported()),
    );
  }

  /** Exempt hosts and lrplus's own downloads get only Node's ordinary verification. */
  #skipsVerification(): boolean {
    this.#peer ??= peerOf(this.#socket);
    if (this.#peer.isOwnDownload) return true;
    if (!isListed(this.#context.settings.exempt, this.#peer.host)) return false;
    this.#report('exempt');
    return true;
  }

  /** Sends the ClientHello. Without a verifier, the gate opens at once and only Node checks the connection. */
  #start(verifier?: SocketVerifier): void {
    const socket = this.#socket;
    const session = this.#session;
    if (socket.destroyed) return;
    try {
      // Node reports a handshake with a pre-shared key as resumed, so with `pskCallback` no session is offered.
      if (session && !socket._tlsOptions.pskCallback)
        this.#resumable = verifier?.resumable(session, this.#peer!);
      if (session && (this.#resumable || !verifier)) {
        Reflect.deleteProperty(socket._handle!, 'setSession');
        socket._handle!.setSession(session);
      }
    } catch (error) {
      return void socket.destroy(toError(error));
    }
    this.#phase = verifier ? 'handshake' : 'open';
    this.#node._start.call(socket);
    if (!verifier) this.#flush();
  }

  /** Replaces Node's `_finishInit`, which runs after the first handshake and after each renegotiation. */
  finishHandshake(): void {
    const socket = this.#socket;
    if (socket.destroyed) return;
    switch (this.#phase) {
      case 'handshake':
        return this.#verify(this.#context.verifier!);
      case 'idle':
      case 'waiting': {
        const error = new InputError('native code started the TLS handshake, so lrplus cannot hold its data');
        if (this.#skipsVerification() || !this.#refuse(error)) this.#release();
        return;
      }
      case 'verifying':
      case 'open': {
        const change = this.#leaf && peerChange(socket, this.#leaf);
        if (!(change && this.#refuse(change)) && !this.isVerifying) this.#node._finishInit.call(socket);
      }
    }
  }

  #verify(verifier: SocketVerifier): void {
    const socket = this.#socket;
    this.#phase = 'verifying';
    if (socket.getProtocol() !== 'TLSv1.3') this.#leaf = sessionLeaf(socket.getSession());
    const accept = (recheck: () => void): void => {
      if (socket.destroyed) return;
      this.#recheck = recheck;
      if (!this.#context.settings.reportOnly) overrideDefaultRoots(socket._handle!);
      this.#report('accepted');
      this.#release();
    };
    const verdict = verifier.verify(socket, this.#peer!, this.#resumable, (reason) => this.#refuse(reason));
    this.#continueAfter(verdict, accept, () => this.#release());
  }

  /** Reports a refusal and, except in report-only mode, destroys the socket. Returns true if it is destroyed. */
  #refuse(error: Error): boolean {
    if (this.#socket.destroyed) return true;
    const { reportOnly } = this.#context.settings;
    const { host, port } = this.#peer!;
    Object.assign(error, { host, port });
    if (reportOnly) logWouldRefuse(host, port, error);
    this.#report(reportOnly ? 'would-refuse' : 'refused', error);
    if (!reportOnly) this.#socket.destroy(error);
    return !reportOnly;
  }

  #report(outcome: VerdictMessage['outcome'], error?: Error): void {
    if (!verdicts.hasSubscribers) return;
    const socket = this.#socket;
    const { host, port } = this.#peer!;
    const verdict = outcome === 'accepted' ? socket.lrplus : undefined;
    verdicts.publish({ outcome, host, port, socket, verdict, error } satisfies VerdictMessage);
  }

  /** Lets Node run its own checks and emit `secure`, and then passes on the held data. */
  #release(): void {
    this.#phase = 'open';
    try {
      this.#node._finishInit.call(this.#socket);
    } finally {
      this.#flush();
    }
  }

  #flush(): void {
    const socket = this.#socket;
    const reads = this.#heldReads.splice(0);
    for (const step of [...this.#heldWrites.splice(0), ...reads]) if (!socket.destroyed) step();
    // Holding a read made Node stop reading from the network, and `_read` makes it start again.
    if (reads.length > 0 && !socket.destroyed) socket._read(0);
  }

  /** Rechecks the connection before a write, so that a newly installed revocation stops the next byte. */
  mayWrite(): boolean {
    if (this.#phase !== 'open') return false;
    this.#recheck?.();
    return !this.#socket.destroyed;
  }

  /** Delays a write until the gate opens. A stream has one write in progress at a time, so little is held here. */
  holdWrite(write: () => void, fail: (error: Error) => void): void {
    const socket = this.#socket;
    const onClose = (): void => fail(socket.errored ?? closedEarly());
    if (socket.destroyed) return onClose();
    socket.once('close', onClose);
    this.#heldWrites.push(() => {
      socket.off('close', onClose);
      write();
    });
    // A socket from `new TLSSocket` starts its handshake at the first write.
    this.begin();
  }

  /** Delays incoming data until the gate opens. Returns false, which makes Node stop reading. */
  holdRead(chunk: Buffer | null): false {
    this.#heldReads.push(() => (chunk && passToSession(this.#socket, chunk)) || this.#socket.push(chunk));
    return false;
  }

  /** With the `onread` option, Node passes data straight to the program's callback and never calls `push`. */
  #holdOnRead(): void {
    const slots = this.#socket as unknown as Slots<OnRead>;
    const symbol = symbolOn(slots, 'kBufferCb');
    const onRead = symbol && slots[symbol]?.bind(this.#socket);
    if (!onRead) return;
    slots[symbol] = (length, buffer) => {
      if (!this.isVerifying) return onRead(length, buffer);
      const copy = Buffer.from(buffer.subarray(0, length));
      this.#heldReads.push(() => onRead(length, copy));
      return false;
    };
  }
}

function closedEarly(): Error {
  return Object.assign(new Error('the socket closed before the write'), { code: 'ERR_SOCKET_CLOSED' });
}
