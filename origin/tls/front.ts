import type net from 'node:net';
import type { TLSSocket } from 'node:tls';
import { messageOf } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { LRPLUS_TOKENS } from '../../shared/wire/alpn.js';
import type { EventSink, Negotiation } from '../events.js';
import type { Application } from '../http/application.js';
import type { HintPolls } from '../selection/hint-polls.js';
import { type Presentation, presentationsOf, type SitePlan } from '../selection/plan.js';
import { hintIn, presentationFor } from '../selection/present.js';
import { type ClientHello, HelloCollector } from './client-hello.js';
import type { ClientAuthentication } from './policy.js';
import { type TlsSettings, TlsServers, type Variant } from './servers.js';

/** Reads each ClientHello, picks the chain for that client, runs the handshake and sends the LR+ message. */
export class TlsFront {
  /** The plan that is being served. Only `adopt` changes it. */
  plan: readonly SitePlan[] = [];
  readonly #sockets = new Set<net.Socket>();
  readonly #awaitingHello = new Set<net.Socket>();
  readonly #settings: TlsSettings;
  readonly #application: Application;
  readonly #hints: HintPolls;
  readonly #emit: EventSink;
  readonly #servers: TlsServers;
  readonly #lrplusTokens: readonly string[];

  constructor(settings: TlsSettings, application: Application, hints: HintPolls, emit: EventSink) {
    this.#settings = settings;
    this.#application = application;
    this.#hints = hints;
    this.#emit = emit;
    this.#lrplusTokens = application.protocols.map((protocol) => LRPLUS_TOKENS[protocol]);
    this.#servers = new TlsServers({
      ...settings,
      protocols: application.protocols,
      onSecure: (...connection) => this.#onSecure(...connection),
      onFailure: (error, socket) => {
        const refusal = socket.authorizationError && String(socket.authorizationError);
        this.#fail(socket, refusal ? `the client's certificate is missing or refused (${refusal})` : error);
      },
    });
  }

  get connections(): number {
    return this.#sockets.size;
  }

  adopt(plan: readonly SitePlan[], clients: ClientAuthentication | undefined): void {
    this.#servers.replace(presentationsOf(plan), clients);
    this.plan = plan;
  }

  /** Closes the connections that have sent no ClientHello or have no request in progress. */
  drain(): void {
    for (const socket of this.#awaitingHello) socket.destroy();
    this.#application.closeIdle();
  }

  destroyAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #fail(socket: net.Socket, error: unknown): void {
    socket.destroy();
    const cause = (error as { reason?: string }).reason ?? messageOf(error);
    this.#emit({ event: 'handshake-failed', message: printable(cause, 200) });
  }

  accept(socket: net.Socket): void {
    const { maxConnections, handshakeTimeout } = this.#settings;
    socket.on('error', () => {});
    if (this.#sockets.size >= maxConnections) {
      socket.destroy();
      const message = `the cap of ${maxConnections} connections is reached`;
      return this.#emit({ event: 'connection-dropped', message });
    }
    const collector = new HelloCollector();
    const timer = setTimeout(() => this.#fail(socket, 'the ClientHello timed out'), handshakeTimeout);
    const stopWaiting = (): void => {
      clearTimeout(timer);
      this.#awaitingHello.delete(socket.off('data', onData));
    };
    const onData = (chunk: Buffer): void => {
      try {
        const hello = collector.add(chunk);
        if (!hello) return;
        stopWaiting();
        socket.pause().unshift(collector.bytes);
        this.#route(socket, hello);
      } catch (error) {
        this.#fail(socket, error);
      }
    };
    this.#sockets.add(socket);
    this.#awaitingHello.add(socket);
    socket.on('data', onData).once('close', () => {
      stopWaiting();
      this.#sockets.delete(socket);
    });
  }

  /** Hands the socket to the TLS server with the right chain. An unknown hint first waits for a poll of the feeds. */
  #route(socket: net.Socket, hello: ClientHello): void {
    const speaksLrplus =
      hello.supportsTls13 && hello.tokens.some((token) => this.#lrplusTokens.includes(token));
    const startHandshake = (): void => {
      if (socket.destroyed) return;
      const presentation = presentationFor(this.plan, hello, speaksLrplus);
      this.#servers.serverFor(presentation, hello).emit('connection', socket);
    };
    const poll = speaksLrplus && this.#hints.waitFor(hintIn(hello) ?? '');
    if (poll) poll.then(startHandshake).catch((error: unknown) => this.#fail(socket, error));
    else startHandshake();
  }

  /** Sends the LR+ message, if the client negotiated LR+, and passes the socket to the application. */
  #onSecure(tlsSocket: TLSSocket, presentation: Presentation, { hybrid, leafOnly }: Variant): void {
    const { mode, site, chain, profile, lineage } = presentation;
    const { protocols, fallbackProtocol } = this.#application;
    const token = tlsSocket.alpnProtocol;
    const withLrplus = protocols.find((protocol) => LRPLUS_TOKENS[protocol] === token);
    const message = withLrplus && presentation.message;
    const lrplus: Negotiation = {
      mode,
      protocol: withLrplus ?? protocols.find((protocol) => protocol === token) ?? fallbackProtocol,
      profile,
      lineage,
      closureBytes: message?.length ?? 0,
      leafOnly,
      site: site.name,
      resumed: tlsSocket.isSessionReused(),
      postQuantum: {
        certificates: [site.leaf, ...chain].every(({ publicKey }) => publicKey.family?.startsWith('ml-dsa')),
        keyExchange: hybrid,
      },
    };
    const socket = Object.assign(tlsSocket, { lrplus }).on('error', () => tlsSocket.destroy());
    this.#emit({ event: 'connection', ...lrplus });
    if (!message) return this.#application.accept(socket);
    const { handshakeTimeout } = this.#settings;
    const timer = setTimeout(() => this.#fail(socket, 'timed out sending the LR+ message'), handshakeTimeout);
    // Node aborts the process if an HTTP/2 server takes over a socket while a write is pending, so wait for the write.
    socket.write(message, (error) => {
      clearTimeout(timer);
      if (!error && !socket.destroyed) this.#application.accept(socket);
    });
  }
}
