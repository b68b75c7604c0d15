import http from 'node:http';
import type net from 'node:net';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

const SWEEP_INTERVAL = 20;

/** What stands between the listening socket and HTTP. */
export interface Front {
  accept(socket: net.Socket): void;
  /** Ends the connections that have nothing in flight. It is called again and again while the server closes. */
  drain(): void;
  cut(): void;
}

/** As in an `https.Server`, `connection` gives the TCP socket, and HTTP begins once TLS has had it. */
export class OriginServer extends http.Server {
  readonly #front: Front;
  readonly #serve: (socket: net.Socket) => void;
  #sweep: NodeJS.Timeout | undefined;

  constructor(idleTimeout: number, front: Front) {
    // An upload may take any time, as long as it keeps moving.
    super({
      keepAliveTimeout: idleTimeout,
      headersTimeout: LIMITS.headersTimeout,
      requestTimeout: 0,
      keepAlive: true,
      keepAliveInitialDelay: LIMITS.idleTimeout,
    });
    this.#front = front;
    this.#serve = this.listeners('connection')[0] as (socket: net.Socket) => void;
    Object.assign(this, { allowHalfOpen: false })
      .setTimeout(idleTimeout)
      .removeAllListeners('connection')
      .on('connection', (socket: net.Socket) => front.accept(socket));
  }

  serveHttp1(socket: net.Socket): void {
    this.#serve(socket);
  }

  override listen(...args: unknown[]): this {
    if (this.#sweep)
      throw new InputError('the origin is closed, and follows its feeds no more; create another');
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
    this.#front.cut();
  }
}
