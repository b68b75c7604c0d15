import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { codeOf, InputError, Rejection } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { isCatalog, selectorFor } from '../../shared/wire/message.js';
import type { ConnectionFacts, ConnectionVerdict } from '../verify/verdict.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import type { ConnectionContext, SessionTicket } from './context.js';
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
import type { WatchedConnection } from './watchlist.js';

/** A TLS socket with its verdict, which follows the installed state for as long as the socket is open. */
export type VerifiedSocket = TLSSocket & { readonly lrplus: ConnectionVerdict };

/** One TLS connection, from the ClientHello to its verdict. Nobody else sees the socket before that. */
export class PendingConnection {
  /** Whether it fell back to derivation because the origin's catalog had no entry for it. */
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
  /** A failure of the caller's own checks that `rejectUnauthorized: false` has waived. */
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
    // Errors are read from `errored` when the socket closes. The listener also keeps a later revocation
    // from crashing a program that has none.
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
    let pending: Promise<unknown> | undefined;
    try {
      await finishHandshake(socket, this.#target);
      if (this.#target.tls.hasOwnTrust) this.#waived = socket.authorizationError;
      if (this.#target.tls.allowsOldTls) this.#keepPeer();
      const { protocol, lrplus } = negotiated(socket, this.#target);
      this.#facts = { ...this.#facts, protocol, resumed: socket.isSessionReused() };
      if (!lrplus && this.#target.mode !== 'derived' && !this.#target.fallback) throw notNegotiated();

      // If derivation refuses, the selector is still awaited: its lineage gives the reason.
      const derived = lrplus && early ? await this.#judge().catch(() => undefined) : undefined;
      if (derived) {
        const held = new EarlySocket(socket).on('error', () => {});
        this.#facts = { ...this.#facts, mode: this.#target.mode };
        this.#watch(held, derived);
        pending = this.#confirm(held).finally(() => clearTimeout(timer));
        return held;
      }
      this.#watch(socket, lrplus ? await this.#judgeMessage() : await this.#judge());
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
      if (!pending) clearTimeout(timer);
    }
  }

  async #confirm(held: EarlySocket): Promise<void> {
    try {
      Object.assign(this.#watched!, await this.#judgeMessage());
      this.#markVerified();
      held.release();
    } catch (error) {
      this.#abandon(held, error as Error);
    }
  }

  #abandon(stream: Duplex, error?: Error): void {
    if (this.#ticket) this.#context.tickets.delete(this.#ticketKey);
    stream.destroy(error);
  }

  async #judgeMessage(): Promise<AuthorizedPath> {
    const { mode, fallback } = this.#target;
    const message = await readMessage(this.#socket);
    if (mode === 'catalog' && !isCatalog(message)) {
      throw new Rejection(
        'malformed-message',
        'the origin sent a bare selector to a client that gave no hint',
      );
    }
    let selector: Uint8Array | undefined;
    try {
      selector = selectorFor(message, this.#profile);
    } catch (error) {
      if (!(fallback && error instanceof Rejection && error.code === 'no-matching-profile')) throw error;
      this.derivedFromCatalog = true;
    }
    const authorized = await this.#judge(selector);
    this.#facts = { ...this.#facts, mode: selector ? mode : 'derived', closureBytes: message.length };
    return authorized;
  }

  async #judge(selector?: Uint8Array): Promise<AuthorizedPath> {
    const { chains, verifier } = this.#context;
    const socket = this.#socket;
    const { name: host, checkServerIdentity, rejectUnauthorized } = this.#target;
    const closed = (): Error =>
      socket.errored instanceof Rejection
        ? socket.errored
        : new InputError('the connection closed before it was verified', 'no-connection');
    if (socket.destroyed) throw closed();
    const authorized = this.#facts.resumed
      ? verifier.judgeResumed(this.#ticket!.candidate, selector)
      : await chains.judge(
          socket,
          this.#endpoint,
          (chain) => verifier.judgeChain({ chain, host }, selector),
          selector !== undefined,
        );
    if (socket.errored instanceof Rejection) throw closed();
    const failure = pinFailure(checkServerIdentity, host.text, authorized.authorization.candidate);
    if (failure && rejectUnauthorized !== false) throw failure;
    if (failure) this.#waived ??= codeOf(failure) ?? failure.message;
    return authorized;
  }

  #keepPeer(): void {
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
    this.#watched = watched;
  }

  /**
   * A ticket is offered only while its lineage is still authorized. It stays until a newer one comes,
   * because Node servers issue none on a resumed connection.
   */
  #findTicket(): SessionTicket | undefined {
    const { tickets, verifier } = this.#context;
    const ticket = tickets.get(this.#ticketKey);
    if (!ticket || !(verifier.recheck(ticket.candidate) instanceof Rejection)) return ticket;
    tickets.delete(this.#ticketKey);
    return undefined;
  }

  #keepTicket(session: Buffer): void {
    this.#session = session;
    if (this.#verified)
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
