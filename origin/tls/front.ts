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

export interface TlsFrontSettings extends TlsSettings {
  readonly maxConnections: number;
}

/** Reads each ClientHello, picks the presentation, and sends the origin's message. */
export class TlsFront {
  readonly #sockets = new Set<net.Socket>();
  readonly #awaitingHello = new Set<net.Socket>();
  readonly #settings: TlsFrontSettings;
  readonly #application: Application;
  readonly #hints: HintPolls;
  readonly #emit: EventSink;
  readonly #servers: TlsServers;
  readonly #served: readonly string[];
  #plan: readonly SitePlan[] = [];

  constructor(settings: TlsFrontSettings, application: Application, hints: HintPolls, emit: EventSink) {
    this.#settings = settings;
    this.#application = application;
    this.#hints = hints;
    this.#emit = emit;
    this.#served = application.protocols.map((protocol) => LRPLUS_TOKENS[protocol]);
    this.#servers = new TlsServers({
      ...settings,
      protocols: application.protocols,
      onSecure: (...connection) => this.#greet(...connection),
      onFailure: (error, socket) =>
        this.#fail(
          socket,
          socket.authorizationError
            ? `the client's certificate is missing or refused (${String(socket.authorizationError)})`
            : error,
        ),
    });
  }

  get plan(): readonly SitePlan[] {
    return this.#plan;
  }

  get connections(): number {
    return this.#sockets.size;
  }

  adopt(plan: readonly SitePlan[], clients: ClientAuthentication | undefined): void {
    this.#servers.replace(presentationsOf(plan), clients);
    this.#plan = plan;
  }

  /** Ends the connections that have nothing in flight. */
  drain(): void {
    for (const socket of this.#awaitingHello) socket.destroy();
    this.#application.closeIdle();
  }

  cut(): void {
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
      return this.#emit({
        event: 'connection-dropped',
        message: `the cap of ${maxConnections} connections is reached`,
      });
    }
    const collector = new HelloCollector();
    const timer = setTimeout(() => this.#fail(socket, 'no ClientHello in time'), handshakeTimeout);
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

  #route(socket: net.Socket, hello: ClientHello): void {
    const speaksLrplus = hello.supportsTls13 && hello.tokens.some((token) => this.#served.includes(token));
    const shakeHands = (): void => {
      if (socket.destroyed) return;
      this.#servers
        .serverFor(presentationFor(this.#plan, hello, speaksLrplus), hello)
        .emit('connection', socket);
    };
    const poll = speaksLrplus && this.#hints.waitFor(hintIn(hello) ?? '');
    if (poll) poll.then(shakeHands).catch((error: unknown) => this.#fail(socket, error));
    else shakeHands();
  }

  #greet(
    tlsSocket: TLSSocket,
    { mode, site, chain, message, profile, lineage }: Presentation,
    { hybrid, leafOnly }: Variant,
  ): void {
    const { protocols, fallbackProtocol } = this.#application;
    const token = tlsSocket.alpnProtocol;
    const ours = protocols.find((protocol) => LRPLUS_TOKENS[protocol] === token);
    const due = ours && message;
    const lrplus: Negotiation = {
      mode,
      protocol: ours ?? protocols.find((protocol) => protocol === token) ?? fallbackProtocol,
      profile,
      lineage,
      closureBytes: due?.length ?? 0,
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
    if (!due) return this.#application.accept(socket);
    const timer = setTimeout(
      () => this.#fail(socket, 'the client does not read'),
      this.#settings.handshakeTimeout,
    );
    // Node aborts if an HTTP/2 server takes over a socket while a write is pending.
    socket.write(due, (error) => {
      clearTimeout(timer);
      if (!error && !socket.destroyed) this.#application.accept(socket);
    });
  }
}
