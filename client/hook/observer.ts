import { toError } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { count } from '../../shared/base/text.js';
import { nextTurn } from '../../shared/io/timers.js';
import { sentChain } from '../connection/sent-chain.js';
import { peerChange, sessionLeaf } from '../connection/session.js';
import { log } from '../notice.js';
import type { HookContext } from './context.js';
import { type ClientSocket, hasRealPeer } from './internals.js';
import { nameKeyOf, type Peer, peerOf } from './peer.js';
import { Reporter } from './report.js';
import type { KeptHandshake, SocketVerifier } from './socket-verifier.js';

interface Observed {
  readonly socket: ClientSocket;
  readonly peer: Peer;
  readonly reporter: Reporter;
  /** The peer's leaf. A handshake with a pre-shared key has none. */
  readonly leaf: Buffer | undefined;
}

/**
 * Takes the place of the gates in report-only mode. It looks at each finished handshake and reports the verdict, but
 * holds nothing back and changes nothing, so the program runs as it would without lrplus.
 */
export class Observer {
  readonly #context: HookContext;
  readonly #observed = new WeakMap<ClientSocket, Observed>();
  /** The connections that were made before the verifier was ready. */
  readonly #waiting: (readonly [Observed, KeptHandshake])[] = [];
  /** The chains of those connections, by name and leaf. Reading a chain leaks memory, so each is read only once. */
  readonly #chains = new Map<string, readonly Buffer[]>();
  /** The number of connections for which there was no room in `#waiting`. */
  #dropped = 0;
  readonly #onExit = (): void => this.#logUnchecked(this.#waiting.length, 'the program ended');

  constructor(context: HookContext) {
    this.#context = context;
  }

  /** Starts to load the verifier at the ClientHello, so that it is ready as early as possible. */
  startHandshake(socket: ClientSocket): void {
    if (this.#context.verifier) return;
    const { isExempt, isOwnDownload } = peerOf(socket, this.#context.settings);
    // A failure is reported for each connection that waits for the verifier.
    if (!isExempt && !isOwnDownload) this.#context.load().catch(() => {});
  }

  /** Is called before Node's own checks, which may close the socket, after each handshake or renegotiation. */
  finishHandshake(socket: ClientSocket): void {
    if (socket.destroyed || !hasRealPeer(socket)) return;
    const earlier = this.#observed.get(socket);
    if (earlier) {
      const change = earlier.leaf && peerChange(socket, earlier.leaf);
      if (change) earlier.reporter.refused(change);
      return;
    }
    const { settings, verifier } = this.#context;
    const peer = peerOf(socket, settings);
    const reporter = new Reporter(socket, peer, settings);
    const isSkipped = peer.isOwnDownload || peer.isExempt;
    const leaf = isSkipped ? undefined : sessionLeaf(socket.getSession());
    const observed = { socket, peer, reporter, leaf };
    this.#observed.set(socket, observed);
    if (isSkipped) return reporter.skipped();
    // The program may resume any session, so a resumed handshake is verified from its leaf and a chain seen earlier.
    const resumed = socket.isSessionReused();
    if (verifier) void this.#verify(verifier, observed, resumed ? { leaf } : undefined);
    else this.#keep(observed, resumed);
  }

  #keep(observed: Observed, resumed: boolean): void {
    const { socket, peer, leaf } = observed;
    const key = nameKeyOf(peer) + (leaf ? certId(leaf) : '');
    // Many connections to one server must not crowd out the first connection to another.
    const isNewChain = !resumed && !this.#chains.has(key);
    if ((isNewChain ? this.#chains.size : this.#waiting.length) >= LIMITS.waitingVerdicts) {
      this.#dropped++;
      return;
    }
    if (isNewChain) this.#chains.set(key, leaf ? sentChain(socket).slice(1) : []);
    const handshake = { leaf, intermediates: resumed ? undefined : this.#chains.get(key) };
    if (this.#waiting.push([observed, handshake]) === 1) void this.#verifyWaiting();
  }

  async #verifyWaiting(): Promise<void> {
    process.once('exit', this.#onExit);
    const verifier = await this.#context.load().catch(toError);
    process.off('exit', this.#onExit);
    this.#logUnchecked(0, 'too many were made');
    this.#chains.clear();
    for (const [observed, handshake] of this.#waiting.splice(0)) {
      if (verifier instanceof Error) observed.reporter.refused(verifier);
      else await this.#verify(verifier, observed, handshake);
      // The program runs between verdicts, so that a long backlog does not stall it.
      await nextTurn();
    }
  }

  async #verify(verifier: SocketVerifier, observed: Observed, kept?: KeptHandshake): Promise<void> {
    const { socket, peer, reporter } = observed;
    const close = (reason: Error): unknown => reporter.refused(reason);
    try {
      const recheck = await (kept
        ? verifier.verifyKept(socket, peer, kept, close)
        : verifier.verify(socket, peer, undefined, close));
      if (recheck) reporter.accepted();
    } catch (error) {
      reporter.refused(toError(error));
    }
  }

  #logUnchecked(waiting: number, cause: string): void {
    const total = waiting + this.#dropped;
    this.#dropped = 0;
    if (total > 0)
      log(`did not check ${count(total, 'connection')}, because ${cause} before the state was ready`);
  }
}
