import type http from 'node:http';
import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Negotiation } from '../events.js';
import type { OriginServer } from './server.js';

/** A server-side TLS socket, with what was negotiated in `lrplus`. */
export type OriginSocket = TLSSocket & { readonly lrplus: Negotiation };

export type AnyRequest = http.IncomingMessage | http2.Http2ServerRequest;
export type AnyResponse = http.ServerResponse | http2.Http2ServerResponse;

/** The handlers for established connections. An origin with only `onStream` speaks no HTTP. */
export type Handlers = {
  /**
   * Handles raw `lrplus/1` connections, and every connection if there is no `onRequest`. Default: treat them as
   * HTTP/1.1.
   */
  readonly onStream?: ((socket: OriginSocket) => void) | undefined;
  /** Handles HTTP/1.1 upgrades such as WebSocket, like the `upgrade` event of an `http.Server`. */
  readonly onUpgrade?: ((request: http.IncomingMessage, socket: Duplex, head: Buffer) => void) | undefined;
} & (
  | {
      readonly http2?: false | undefined;
      /** Handles HTTP requests, like the listener of `http.createServer`. */
      readonly onRequest?: http.RequestListener | undefined;
    }
  | {
      /** Offers HTTP/2 too. `onRequest` must then accept Node's HTTP/2 compatibility objects; Express does not. */
      readonly http2: true;
      /** Handles HTTP/1.1 and HTTP/2 requests. */
      readonly onRequest?: ((request: AnyRequest, response: AnyResponse) => void) | undefined;
    }
);

export function speaksHttp({ onRequest, onStream }: Handlers): boolean {
  return onRequest !== undefined || onStream === undefined;
}

/** Passes each established connection to the HTTP/1.1 server, the HTTP/2 server or the raw stream handler. */
export class Application {
  /** The protocols that the origin serves, in order of preference. */
  readonly protocols: readonly Protocol[];
  readonly #server: OriginServer;
  readonly #onStream: Handlers['onStream'];
  readonly #http2: http2.Http2Server | undefined;
  readonly #sessions = new Set<http2.Http2Session>();
  readonly #http1Sockets = new Set<TLSSocket>();

  constructor(server: OriginServer, handlers: Handlers) {
    const { onRequest, onStream, onUpgrade } = handlers;
    this.#server = server;
    this.#onStream = onStream;
    if (!speaksHttp(handlers)) {
      this.protocols = ['raw'];
      server.on('newListener', (event) => {
        if (event === 'request' || event === 'upgrade')
          throw new InputError(`an origin with only onStream speaks no HTTP, so it has no "${event}" event`);
      });
      return;
    }
    if (onRequest) server.on('request', onRequest);
    if (onUpgrade) server.on('upgrade', onUpgrade);
    if (handlers.http2) this.#http2 = this.#createHttp2();
    this.protocols = [...(this.#http2 ? (['h2'] as const) : []), 'http/1.1', 'raw'];
  }

  #createHttp2(): http2.Http2Server {
    const server = this.#server;
    return http2
      .createServer({ settings: { maxConcurrentStreams: 128 } })
      .on('request', (request, response) => server.emit('request', request, response))
      .on('checkContinue', (request, response) => {
        if (server.emit('checkContinue', request, response)) return;
        response.writeContinue();
        server.emit('request', request, response);
      })
      .on('session', (session) => {
        this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
        session.setTimeout(server.timeout, () => session.destroy());
        server.emit('session', session);
      });
  }

  /** The protocol of a client that offered no ALPN. */
  get fallbackProtocol(): Protocol {
    return this.protocols.includes('http/1.1') ? 'http/1.1' : 'raw';
  }

  accept(socket: OriginSocket): void {
    this.#server.emit('secureConnection', socket);
    switch (socket.lrplus.protocol) {
      case 'h2':
        return void this.#http2!.emit('connection', socket);
      case 'raw':
        if (!this.#onStream) return this.#serveHttp1(socket);
        return this.#onStream(socket.setTimeout(this.#server.timeout, () => socket.destroy()));
      case 'http/1.1':
        return this.#serveHttp1(socket);
    }
  }

  #serveHttp1(socket: TLSSocket): void {
    this.#http1Sockets.add(socket.once('close', () => this.#http1Sockets.delete(socket)));
    this.#server.serveHttp1(socket);
  }

  /** Closes HTTP connections with no request in progress, and tells HTTP/2 clients to start no new streams. */
  closeIdle(): void {
    this.#server.closeIdleConnections();
    for (const socket of this.#http1Sockets) if (socket.bytesRead === 0) socket.destroy();
    for (const session of this.#sessions) session.close();
  }
}
