import type { PathCandidate } from '../../certs/path/candidate.js';
import { InputError, toError } from '../../shared/base/errors.js';
import { peerChange, sessionLeaf } from '../connection/session.js';
import { addWriteCheck, failOnClose, passesWriteChecks } from '../connection/write-checks.js';
import type { HookContext } from './context.js';
import { type ClientSocket, hasRealPeer, type Hooked, type Slots, symbolOn } from './internals.js';
import { keepFromHttpParser, passToSession } from './native-readers.js';
import { type Peer, peerOf } from './peer.js';
import { Reporter } from './report.js';
import type { SocketVerifier } from './socket-verifier.js';
import { overrideDefaultRoots } from './trust.js';

/**
 * A gate's phases, in order. In `waiting`, the ClientHello is held until the verifier is ready. A socket is `mocked`
 * if a library such as nock has faked its handshake. Its gate never opens, so it can carry nothing to a real peer.
 */
type Phase = 'idle' | 'waiting' | 'handshake' | 'verifying' | 'open' | 'mocked';
type OnRead = (length: number, buffer: Uint8Array) => boolean;

const GATE = Symbol('lrplus gate');
const STARTED_NATIVELY =
  'native code started the TLS handshake, so lrplus cannot hold its data; open the connection with tls.connect';

export function gateOf(owner: object | null | undefined): Gate | undefined {
  return (owner as Slots<Gate> | null | undefined)?.[GATE];
}

/**
 * Returns the gate of the connection that a socket writes to. That is its own gate, unless it has taken the native
 * handle of another socket, as nock's sockets do to pass a request through to a real server.
 */
export function gateForWrites(socket: ClientSocket): Gate | undefined {
  return gateOf(socket._handle) ?? gateOf(socket);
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
  #knownPeer: Peer | undefined;
  /** The session that the program asked to resume. */
  #session: Buffer | undefined;
  /** The verified path of that session, if the session was offered to the server. */
  #resumable: PathCandidate | undefined;
  /** The leaf of the first handshake. It is kept only below TLS 1.3, where a renegotiation could change it. */
  #leaf: Buffer | undefined;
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
    return this.#phase === 'waiting' || this.#phase === 'handshake' || this.isVerifying;
  }

  get isOpen(): boolean {
    return this.#phase === 'open';
  }

  /** The peer is read at the ClientHello, because the program may set the server's name until then. */
  get #peer(): Peer {
    return (this.#knownPeer ??= peerOf(this.#socket, this.#context.settings));
  }

  get #reporter(): Reporter {
    return new Reporter(this.#socket, this.#peer, this.#context.settings);
  }

  /** Patches the socket's native handle. Node creates a new handle for each address that it tries. */
  patchHandle(): void {
    const handle = this.#socket._handle!;
    Object.defineProperty(handle, GATE, { value: this });
    keepFromHttpParser(handle);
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
    const { verifier } = this.#context;
    if (this.#skipsVerification()) this.#start();
    else if (verifier) this.#start(verifier);
    else this.#continueAfter(this.#context.load(), (loaded) => this.#start(loaded));
  }

  /**
   * Calls `onSuccess` with the result of `work`, or refuses the connection if it fails, provided that the gate is still
   * in the same phase. Both run outside the promise chain, so that an exception from one of the program's listeners is
   * an uncaught exception, as it is in Node, and not a rejected promise.
   */
  #continueAfter<T>(work: Promise<T>, onSuccess: (result: T) => void): void {
    const phase = this.#phase;
    const later = (step: () => void): void =>
      queueMicrotask(() => {
        if (this.#phase === phase && !this.#socket.destroyed) step();
      });
    work.then(
      (result) => later(() => onSuccess(result)),
      (error: unknown) => later(() => this.#refuse(toError(error))),
    );
  }

  /** Exempt hosts and lrplus's own downloads get only Node's ordinary verification. */
  #skipsVerification(): boolean {
    const skips = this.#peer.isOwnDownload || this.#peer.isExempt;
    if (skips) this.#reporter.skipped();
    return skips;
  }

  /** Sends the ClientHello. Without a verifier, the gate opens at once and only Node checks the connection. */
  #start(verifier?: SocketVerifier): void {
    const socket = this.#socket;
    const session = this.#session;
    // A handle that the socket has taken from another one is started by that socket's gate.
    if (socket.destroyed || gateForWrites(socket) !== this || !passesWriteChecks(socket)) return;
    try {
      if (session) this.#resumable = verifier?.resumable(session, this.#peer);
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
    if (!this.isOpen && !this.isVerifying && !hasRealPeer(socket)) return this.#release('mocked');
    switch (this.#phase) {
      case 'handshake':
        return this.#verify(this.#context.verifier!);
      case 'idle':
      case 'waiting':
      case 'mocked':
        if (this.#skipsVerification()) return this.#release('open');
        return this.#refuse(new InputError(STARTED_NATIVELY));
      case 'verifying':
      case 'open': {
        const change = this.#leaf && peerChange(socket, this.#leaf);
        if (change) this.#refuse(change);
        else if (this.isOpen) this.#node._finishInit.call(socket);
      }
    }
  }

  #verify(verifier: SocketVerifier): void {
    const socket = this.#socket;
    this.#phase = 'verifying';
    if (socket.getProtocol() !== 'TLSv1.3') this.#leaf = sessionLeaf(socket.getSession());
    const verdict = verifier.verify(socket, this.#peer, this.#resumable, (reason) => this.#refuse(reason));
    this.#continueAfter(verdict, (recheck) => {
      addWriteCheck(socket, recheck);
      overrideDefaultRoots(socket._handle!);
      this.#reporter.accepted();
      this.#release('open');
    });
  }

  #refuse(reason: Error): void {
    if (!this.#socket.destroyed) this.#socket.destroy(this.#reporter.refused(reason));
  }

  /** Lets Node run its own checks and emit `secure`, and then passes on the held data. */
  #release(phase: 'open' | 'mocked'): void {
    this.#phase = phase;
    try {
      this.#node._finishInit.call(this.#socket);
    } catch (error) {
      // If the program's `checkServerIdentity` threw, it has not accepted the server, so the held data must not be sent.
      if (this.#peer.ownCheck !== 'absent' && this.#socket.secureConnecting)
        this.#socket.destroy(toError(error));
      throw error;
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
    return this.isOpen && passesWriteChecks(this.#socket) && !this.#socket.destroyed;
  }

  /** Delays a write until the gate opens. A stream has one write in progress at a time, so little is held here. */
  holdWrite(write: () => void, fail: (error: Error) => void): void {
    const cancel = failOnClose(this.#socket, fail);
    if (this.#socket.destroyed) return;
    this.#heldWrites.push(() => {
      cancel();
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
