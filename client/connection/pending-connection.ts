import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { codeOf, InputError, Rejection } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { isCatalog, selectorFor } from '../../shared/wire/message.js';
import type { ConnectionFacts, ConnectionVerdict } from '../verify/verdict.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import type { ConnectionContext, SessionTicket, WatchedConnection } from './context.js';
import { EarlySocket } from './early-socket.js';
import {
  finishHandshake,
  isHybridKeyExchange,
  negotiated,
  notNegotiated,
  startHandshake,
} from './handshake.js';
import { readMessage } from './message.js';
import { pinFailure, pinnable } from './pin.js';
import { peerChange, sessionLeaf } from './session.js';
import type { ConnectionTarget } from './target.js';
import { checkWrites } from './write-checks.js';

/** A TLS socket with its verdict in `lrplus`. The verdict is kept up to date while the socket is open. */
export type VerifiedSocket = TLSSocket & { readonly lrplus: ConnectionVerdict };

/** Takes one TLS connection from the ClientHello to its verdict. The caller gets the socket only after that. */
export class PendingConnection {
  /** Whether the client fell back to `derived` mode because the origin's catalog has no entry for its profile. */
  derivedFromCatalog = false;
  readonly #target: ConnectionTarget;
  readonly #context: ConnectionContext;
  readonly #endpoint: string;
  readonly #ticketKey: string;
  readonly #profile: ProfileId;
  readonly #ticket: SessionTicket | undefined;
  readonly #socket: TLSSocket;
  #facts: ConnectionFacts = { mode: 'derived', protocol: 'raw', closureBytes: 0, resumed: false };
  #watched: WatchedConnection | undefined;
  #session: Buffer | undefined;
  #verified = false;
  /** The error from the caller's own `ca` or pin, if `rejectUnauthorized: false` let the connection continue. */
  #waived: string | Error | null = null;

  constructor(target: ConnectionTarget, context: ConnectionContext) {
    this.#target = target;
    this.#context = context;
    this.#endpoint = `${target.host} ${target.port} ${target.name.text} `;
    this.#ticketKey =
      this.#endpoint +
      [target.path, target.mode, target.tls.identity, ...(target.alpn ?? target.protocols)].join();
    this.#profile = context.verifier.live.inForce.state.profile;
    this.#ticket = target.resume ? this.#findTicket() : undefined;
    // Errors are read from `socket.errored` when the socket closes. The empty listener also keeps a later revocation
    // from crashing a program that does not listen for errors.
    this.#socket = startHandshake(target, this.#profile, this.#ticket?.session).on('error', () => {});
    if (target.resume) this.#socket.on('session', (session: Buffer) => this.#keepTicket(session));
  }

  get resumed(): boolean {
    return this.#facts.resumed;
  }

  get handshakeDone(): boolean {
    return this.#socket.alpnProtocol !== null;
  }

  async run(): Promise<VerifiedSocket | EarlySocket> {
    const socket = this.#socket;
    const { timeout, signal, early } = this.#target;
    const timer = setTimeout(() => socket.destroy(new Error(`no answer in ${timeout} ms`)), timeout);
    const abort = (): unknown => socket.destroy();
    signal?.addEventListener('abort', abort);
    let confirming: Promise<unknown> | undefined;
    try {
      await finishHandshake(socket, this.#target);
      if (this.#target.tls.hasOwnTrust) this.#waived = socket.authorizationError;
      if (this.#target.tls.allowsOldTls) this.#guardRenegotiation();
      const { protocol, lrplus } = negotiated(socket, this.#target);
      this.#facts = { ...this.#facts, protocol, resumed: socket.isSessionReused() };
      if (!lrplus && this.#target.mode !== 'derived' && !this.#target.fallback) throw notNegotiated();

      // With `early`, verify first as in `derived` mode. If that fails, wait for the selector, which gives a better
      // reason.
      const derived = lrplus && early ? await this.#verify().catch(() => undefined) : undefined;
      if (derived) {
        const earlySocket = new EarlySocket(socket).on('error', () => {});
        this.#facts = { ...this.#facts, mode: this.#target.mode };
        this.#watch(earlySocket, derived);
        confirming = this.#confirm(earlySocket).finally(() => clearTimeout(timer));
        return earlySocket;
      }
      this.#watch(socket, lrplus ? await this.#verifyMessage() : await this.#verify());
      this.#markVerified();
      return Object.assign(socket as VerifiedSocket, {
        authorized: !this.#waived,
        authorizationError: this.#waived,
      });
    } catch (error) {
      this.#abandon(socket);
      throw signal?.aborted ? signal.reason : error;
    } finally {
      signal?.removeEventListener('abort', abort);
      if (!confirming) clearTimeout(timer);
    }
  }

  /** Verifies the selector of a connection that the caller already has, and then lets its data through. */
  async #confirm(earlySocket: EarlySocket): Promise<void> {
    try {
      Object.assign(this.#watched!, await this.#verifyMessage());
      this.#markVerified();
      earlySocket.release();
    } catch (error) {
      this.#abandon(earlySocket, error as Error);
    }
  }

  #abandon(stream: Duplex, error?: Error): void {
    if (this.#ticket) this.#context.tickets.delete(this.#ticketKey);
    stream.destroy(error);
  }

  async #verifyMessage(): Promise<AuthorizedPath> {
    const { mode, fallback } = this.#target;
    const message = await readMessage(this.#socket);
    const { trace } = this.#context.verifier;
    if (trace) trace.messageBytes = message.length;
    if (mode === 'catalog' && !isCatalog(message))
      throw new Rejection(
        'malformed-message',
        'the origin sent a single selector where a catalog was expected',
      );
    let selector: Uint8Array | undefined;
    try {
      selector = selectorFor(message, this.#profile);
    } catch (error) {
      if (!(fallback && error instanceof Rejection && error.code === 'no-matching-profile')) throw error;
      this.derivedFromCatalog = true;
    }
    const authorized = await this.#verify(selector);
    this.#facts = { ...this.#facts, mode: selector ? mode : 'derived', closureBytes: message.length };
    return authorized;
  }

  async #verify(selector?: Uint8Array): Promise<AuthorizedPath> {
    const { chains, verifier } = this.#context;
    const socket = this.#socket;
    const { name: host, checkServerIdentity, rejectUnauthorized } = this.#target;
    const closed = (): Error =>
      socket.errored instanceof Rejection
        ? socket.errored
        : new InputError('the connection closed before it was verified', 'no-connection');
    if (socket.destroyed) throw closed();
    const authorized = this.#facts.resumed
      ? verifier.verifyResumed(this.#ticket!.candidate, selector)
      : await chains.verify(
          socket,
          this.#endpoint,
          (chain) => verifier.verifyChain({ chain, host }, selector),
          selector !== undefined,
        );
    if (socket.errored instanceof Rejection) throw closed();
    const failure = pinFailure(checkServerIdentity, host.text, authorized.authorization.candidate);
    if (failure && rejectUnauthorized !== false) throw failure;
    if (failure) this.#waived ??= codeOf(failure) ?? failure.message;
    return authorized;
  }

  /** TLS 1.2 allows renegotiation, after which Node emits `secure` again. The server must keep the verified leaf. */
  #guardRenegotiation(): void {
    const socket = this.#socket;
    const leaf = socket.getProtocol() !== 'TLSv1.3' && sessionLeaf(socket.getSession());
    if (!leaf) return;
    socket.on('secure', () => {
      const change = peerChange(socket, leaf);
      if (change) socket.destroy(change);
    });
  }

  #watch(stream: Duplex, authorized: AuthorizedPath): void {
    const watched = this.#context.watch(stream, authorized, {
      facts: () => this.#facts,
      keyExchange: isHybridKeyExchange(this.#socket, this.#target.postQuantum),
      close: (reason) => stream.destroy(reason),
    });
    pinnable.set(stream, { host: this.#target.name.text, watched });
    checkWrites(this.#socket, this.#context.writeCheck(watched));
    this.#watched = watched;
  }

  /**
   * Returns the cached ticket if its lineage is still authorized. Using a ticket does not remove it from the cache,
   * because Node servers issue no new ticket on a resumed connection.
   */
  #findTicket(): SessionTicket | undefined {
    const { tickets, verifier } = this.#context;
    const ticket = tickets.get(this.#ticketKey);
    if (!ticket || !(verifier.recheck(ticket.candidate) instanceof Rejection)) return ticket;
    tickets.delete(this.#ticketKey);
    return undefined;
  }

  /** A ticket may arrive before the verdict, and is cached only once the connection is verified. */
  #keepTicket(session: Buffer): void {
    this.#session = session;
    if (!this.#verified) return;
    this.#context.tickets.set(this.#ticketKey, {
      session,
      candidate: this.#watched!.authorization.candidate,
    });
  }

  #markVerified(): void {
    this.#verified = true;
    if (this.#session) this.#keepTicket(this.#session);
  }
}
