import http from 'node:http';
import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Negotiation } from '../events.js';

export type OriginSocket = TLSSocket & { readonly lrplus: Negotiation };

export type AnyRequest = http.IncomingMessage | http2.Http2ServerRequest;
export type AnyResponse = http.ServerResponse | http2.Http2ServerResponse;

/** Where connections go once LR+ has had its say. At least one of `onRequest` and `onStream` is needed. */
export type Handlers = {
  /** Gets `lrplus/1` connections, and all others if there is no `onRequest`. Without it they speak HTTP/1.1. */
  readonly onStream?: ((socket: OriginSocket) => void) | undefined;
  /** As the `upgrade` event of an HTTP/1.1 server. */
  readonly onUpgrade?: ((request: http.IncomingMessage, socket: Duplex, head: Buffer) => void) | undefined;
} & (
  | { readonly http2?: false | undefined; readonly onRequest?: http.RequestListener | undefined }
  /** The handler must then take HTTP/2's compatibility objects too, which Express, for one, does not. */
  | { readonly http2: true; readonly onRequest: (request: AnyRequest, response: AnyResponse) => void }
);

/** The HTTP servers behind the TLS front. They never listen: they are handed finished connections. */
export class Application {
  /** In order of preference. */
  readonly protocols: readonly Protocol[];
  readonly #onStream: Handlers['onStream'];
  readonly #http1: http.Server | undefined;
  readonly #http2: http2.Http2Server | undefined;
  readonly #sessions = new Set<http2.Http2Session>();
  readonly #http1Sockets = new Set<TLSSocket>();
  readonly #idleTimeout: number;

  constructor(handlers: Handlers, idleTimeout: number) {
    const { onRequest, onStream, onUpgrade } = handlers;
    if (!onRequest && !onStream) throw new InputError('an origin needs onRequest or onStream');
    this.#onStream = onStream;
    this.#idleTimeout = idleTimeout;
    if (onRequest) {
      this.#http1 = http.createServer({ keepAliveTimeout: idleTimeout }, onRequest).setTimeout(idleTimeout);
      if (onUpgrade) this.#http1.on('upgrade', onUpgrade);
      // This starts Node's own tracking of connections, and with it the header and request time-outs.
      this.#http1.emit('listening');
    }
    if (handlers.http2) {
      this.#http2 = http2
        .createServer({ settings: { maxConcurrentStreams: 128 } }, handlers.onRequest)
        .setTimeout(idleTimeout);
      this.#http2.on('session', (session) => {
        this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
      });
    }
    this.protocols = [
      ...(this.#http2 ? (['h2'] as const) : []),
      ...(this.#http1 ? (['http/1.1'] as const) : []),
      'raw',
    ];
  }

  /** The protocol of a client that offered no ALPN. */
  get fallbackProtocol(): Protocol {
    return this.#http1 ? 'http/1.1' : 'raw';
  }

  accept(socket: OriginSocket): void {
    const { protocol } = socket.lrplus;
    if (protocol === 'h2') this.#http2!.emit('connection', socket);
    else if (protocol === 'raw' && this.#onStream)
      this.#onStream(socket.setTimeout(this.#idleTimeout, () => socket.destroy()));
    else {
      this.#http1Sockets.add(socket.once('close', () => this.#http1Sockets.delete(socket)));
      this.#http1!.emit('connection', socket);
    }
  }

  /** Ends HTTP connections that have nothing in flight, and tells HTTP/2 clients to start nothing new. */
  closeIdle(): void {
    this.#http1?.closeIdleConnections();
    for (const socket of this.#http1Sockets) if (socket.bytesRead === 0) socket.destroy();
    for (const session of this.#sessions) session.close();
  }

  close(): void {
    this.#http1?.close();
  }
}
