import type http from 'node:http';
import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Negotiation } from '../events.js';
import type { OriginServer } from './server.js';

export type OriginSocket = TLSSocket & { readonly lrplus: Negotiation };

export type AnyRequest = http.IncomingMessage | http2.Http2ServerRequest;
export type AnyResponse = http.ServerResponse | http2.Http2ServerResponse;

/** Where connections go once LR+ has had its say. With `onStream` alone, the origin speaks no HTTP. */
export type Handlers = {
  /** Gets `lrplus/1` connections, and all others if there is no `onRequest`. Without it they speak HTTP/1.1. */
  readonly onStream?: ((socket: OriginSocket) => void) | undefined;
  /** As the `upgrade` event of an HTTP/1.1 server. */
  readonly onUpgrade?: ((request: http.IncomingMessage, socket: Duplex, head: Buffer) => void) | undefined;
} & (
  | { readonly http2?: false | undefined; readonly onRequest?: http.RequestListener | undefined }
  /** The handler must then take HTTP/2's compatibility objects too, which Express, for one, does not. */
  | {
      readonly http2: true;
      readonly onRequest?: ((request: AnyRequest, response: AnyResponse) => void) | undefined;
    }
);

export function speaksHttp({ onRequest, onStream }: Handlers): boolean {
  return onRequest !== undefined || onStream === undefined;
}

/** Hands each finished connection to its protocol. Requests of both versions of HTTP are events of one server. */
export class Application {
  /** In order of preference. */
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
          throw new InputError(`an origin with onStream alone speaks no HTTP, so it has no "${event}" event`);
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
    const { protocol } = socket.lrplus;
    this.#server.emit('secureConnection', socket);
    if (protocol === 'h2') this.#http2!.emit('connection', socket);
    else if (protocol === 'raw' && this.#onStream)
      this.#onStream(socket.setTimeout(this.#server.timeout, () => socket.destroy()));
    else {
      this.#http1Sockets.add(socket.once('close', () => this.#http1Sockets.delete(socket)));
      this.#server.serveHttp1(socket);
    }
  }

  /** Ends HTTP connections that have nothing in flight, and tells HTTP/2 clients to start nothing new. */
  closeIdle(): void {
    this.#server.closeIdleConnections();
    for (const socket of this.#http1Sockets) if (socket.bytesRead === 0) socket.destroy();
    for (const session of this.#sessions) session.close();
  }
}
