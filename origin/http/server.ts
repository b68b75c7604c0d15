import http from 'node:http';
import type net from 'node:net';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

const SWEEP_INTERVAL = 20;

/** The TLS layer between the listening socket and HTTP. */
interface Front {
  accept(socket: net.Socket): void;
  /** Closes the connections with no request in progress. It is called repeatedly while the server closes. */
  drain(): void;
  destroyAll(): void;
}

/** An HTTP server that, like `https.Server`, emits `connection` with the TCP socket and starts HTTP only after TLS. */
export class OriginServer extends http.Server {
  /** Node's own `connection` listener, which runs HTTP/1 on a socket. */
  readonly serveHttp1: (socket: net.Socket) => void;
  readonly #front: Front;
  #sweep: NodeJS.Timeout | undefined;

  constructor(idleTimeout: number, front: Front) {
    // There is no request time-out: an upload may take any time as long as data keeps arriving.
    super({
      keepAliveTimeout: idleTimeout,
      headersTimeout: LIMITS.headersTimeout,
      requestTimeout: 0,
      keepAlive: true,
      keepAliveInitialDelay: LIMITS.idleTimeout,
    });
    this.#front = front;
    this.serveHttp1 = (this.listeners('connection')[0] as (socket: net.Socket) => void).bind(this);
    Object.assign(this, { allowHalfOpen: false })
      .setTimeout(idleTimeout)
      .removeAllListeners('connection')
      .on('connection', (socket: net.Socket) => front.accept(socket));
  }

  override listen(...args: unknown[]): this {
    if (this.#sweep) throw new InputError('the origin is closed and cannot listen again; create a new one');
    return super.listen(...(args as []));
  }

  override close(done?: (error?: Error) => void): this {
    if (!this.#sweep) {
      this.#sweep = setInterval(() => this.#front.drain(), SWEEP_INTERVAL).unref();
      this.once('close', () => clearInterval(this.#sweep));
    }
    this.#front.drain();
    return super.close(done);
  }

  override closeAllConnections(): void {
    this.#front.destroyAll();
  }
}
