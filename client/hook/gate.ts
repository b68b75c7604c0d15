import type { PathCandidate } from '../../certs/path/candidate.js';
import { InputError, toError } from '../../shared/base/errors.js';
import { peerChange, sessionLeaf } from '../connection/session.js';
import type { Guard } from './context.js';
import { passToSession } from './http2.js';
import { type ClientSocket, type Hooked, type Slots, symbolOn } from './internals.js';
import type { Judge } from './socket-verifier.js';
import { type Peer, peerOf } from './peer.js';
import { logWouldRefuse, type VerdictMessage, verdicts } from './report.js';
import { isExempt } from './settings.js';
import { deferToView } from './trust.js';

type Phase = 'idle' | 'waiting' | 'handshake' | 'judging' | 'open';
type OnRead = (length: number, buffer: Uint8Array) => boolean;

const GATE = Symbol('lrplus gate');

export function gateOf(socket: object | null): Gate | undefined {
  return (socket as Slots<Gate> | null)?.[GATE];
}

/**
 * Stands between a program and one client-side TLS socket. It holds the program's bytes, both ways, until the
 * verdict; Node's own checks and events come after that. The ClientHello waits until the judge is loaded, so
 * that the verdict takes microtasks only and is there before anything more is read.
 */
export class Gate {
  readonly #socket: ClientSocket;
  readonly #guard: Guard;
  readonly #node: Hooked;
  #phase: Phase = 'idle';
  #peer: Peer | undefined;
  /** What the program wants to resume, and the path of that session if it was offered. */
  #session: Buffer | undefined;
  #resumable: PathCandidate | undefined;
  /** Of the first handshake, where the protocol allows a second. */
  #leaf: Buffer | undefined;
  #recheck: (() => void) | undefined;
  readonly #reads: (() => unknown)[] = [];
  readonly #writes: (() => unknown)[] = [];

  constructor(socket: ClientSocket, guard: Guard, node: Hooked) {
    this.#socket = socket;
    this.#guard = guard;
    this.#node = node;
    Object.defineProperty(socket, GATE, { value: this });
    if (socket._tlsOptions.onread) this.#holdOnRead();
  }

  get isJudging(): boolean {
    return this.#phase === 'judging';
  }

  get isBusy(): boolean {
    return this.#phase !== 'idle' && this.#phase !== 'open';
  }

  adoptHandle(): void {
    const handle = this.#socket._handle!;
    // A session cannot be taken back from OpenSSL, so it is kept here until its lineage has been checked.
    handle.setSession = (session) => void (this.#session = session);
    // Until the verdict, unread bytes are the handshake's. Hanging up on them would hide it.
    const hasPendingRead = handle.hasPendingRead?.bind(handle);
    if (hasPendingRead) handle.hasPendingRead = () => !this.isBusy && hasPendingRead();
  }

  begin(): void {
    if (this.#phase !== 'idle' || this.#socket.destroyed) return;
    this.#phase = 'waiting';
    // Our ClientHello is application data to a TLS socket underneath.
    const outer = gateOf(this.#socket._parent);
    if (!outer || outer.mayWrite()) this.#prepare();
    else
      outer.holdWrite(
        () => this.#prepare(),
        () => {},
      );
  }

  #prepare(): void {
    if (this.#socket.destroyed) return;
    if (this.#passesUnjudged()) this.#start(undefined);
    else if (this.#guard.judge) this.#start(this.#guard.judge);
    else {
      this.#guard.load().then(
        (judge) => queueMicrotask(() => this.#start(judge)),
        (error: unknown) => queueMicrotask(() => this.#refuse(toError(error)) || this.#start(undefined)),
      );
    }
  }

  #passesUnjudged(): boolean {
    const peer = (this.#peer ??= peerOf(this.#socket));
    if (peer.isOwnDownload) return true;
    if (!isExempt(this.#guard.settings, peer.host)) return false;
    this.#report('exempt');
    return true;
  }

  /** Without a judge, the connection is Node's alone. */
  #start(judge: Judge | undefined): void {
    const socket = this.#socket;
    const session = this.#session;
    if (socket.destroyed) return;
    try {
      // A pre-shared key would look like the session's resumption.
      if (session && !socket._tlsOptions.pskCallback)
        this.#resumable = judge?.resumable(session, this.#peer!);
      if (session && (this.#resumable || !judge)) {
        Reflect.deleteProperty(socket._handle!, 'setSession');
        socket._handle!.setSession(session);
      }
    } catch (error) {
      return void socket.destroy(toError(error));
    }
    this.#phase = judge ? 'handshake' : 'open';
    this.#node._start.call(socket);
    if (!judge) this.#flush();
  }

  finishHandshake(): void {
    const socket = this.#socket;
    if (socket.destroyed) return;
    if (this.#phase === 'handshake') return this.#judge(this.#guard.judge!);
    if (this.#phase === 'idle' || this.#phase === 'waiting') {
      const unheld = new InputError(
        'the TLS handshake was begun natively, where lrplus cannot hold its data',
      );
      if (this.#passesUnjudged() || !this.#refuse(unheld)) this.#release();
      return;
    }
    const change = this.#leaf && peerChange(socket, this.#leaf);
    if (!(change && this.#refuse(change)) && !this.isJudging) this.#node._finishInit.call(socket);
  }

  #judge(judge: Judge): void {
    const socket = this.#socket;
    this.#phase = 'judging';
    if (socket.getProtocol() !== 'TLSv1.3') this.#leaf = sessionLeaf(socket.getSession());
    const accept = (recheck: () => void): void => {
      if (socket.destroyed) return;
      this.#recheck = recheck;
      if (!this.#guard.settings.reportOnly) deferToView(socket._handle!);
      this.#report('accepted');
      this.#release();
    };
    // What the program's listeners throw must be an uncaught exception, not a rejected promise.
    judge
      .admit(socket, this.#peer!, this.#resumable, (reason) => this.#refuse(reason))
      .then(
        (recheck) => queueMicrotask(() => accept(recheck)),
        (error: unknown) => queueMicrotask(() => this.#refuse(toError(error)) || this.#release()),
      );
  }

  /** Whether the connection is ended, as it is unless refusals are only reported. */
  #refuse(error: Error): boolean {
    if (this.#socket.destroyed) return true;
    const { reportOnly } = this.#guard.settings;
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
    const reads = this.#reads.splice(0);
    for (const step of [...this.#writes.splice(0), ...reads]) if (!socket.destroyed) step();
    if (reads.length > 0 && !socket.destroyed) socket._read(0);
  }

  /** An update that has just been installed is noticed here, before the next byte leaves. */
  mayWrite(): boolean {
    if (this.#phase !== 'open') return false;
    this.#recheck?.();
    return !this.#socket.destroyed;
  }

  /** A stream has one write in progress at a time, so its own buffer limits what is held. */
  holdWrite(write: () => void, fail: (error: Error) => void): void {
    const socket = this.#socket;
    const onClose = (): void => fail(socket.errored ?? closedEarly());
    if (socket.destroyed) return onClose();
    socket.once('close', onClose);
    this.#writes.push(() => (socket.off('close', onClose), write()));
    // `new TLSSocket` begins its handshake at the first write.
    this.begin();
  }

  /** Returns false, which stops Node from reading more. */
  holdRead(chunk: Buffer | null): false {
    this.#reads.push(() => (chunk && passToSession(this.#socket, chunk)) || this.#socket.push(chunk));
    return false;
  }

  #holdOnRead(): void {
    const slots = this.#socket as unknown as Slots<OnRead>;
    const symbol = symbolOn(slots, 'kBufferCb');
    const onRead = symbol && slots[symbol]?.bind(this.#socket);
    if (!onRead) return;
    slots[symbol] = (length, buffer) => {
      if (!this.isJudging) return onRead(length, buffer);
      const copy = Buffer.from(buffer.subarray(0, length));
      this.#reads.push(() => onRead(length, copy));
      return false;
    };
  }
}

function closedEarly(): Error {
  return Object.assign(new Error('the socket closed before the write'), { code: 'ERR_SOCKET_CLOSED' });
}
