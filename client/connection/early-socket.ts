import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { ConnectionVerdict } from '../verify/verdict.js';

type Done = (error?: Error | null) => void;

/** A connection opened with `early`. It accepts writes at once, but reads wait until the selector is verified. */
export class EarlySocket extends Duplex {
  readonly encrypted = true;
  readonly authorized = true;
  /** The negotiated ALPN token, as on a TLS socket. */
  alpnProtocol: string | false | null;
  readonly remoteAddress: string | undefined;
  readonly remotePort: number | undefined;
  /** The verdict on this connection. It is kept up to date while the connection is open. */
  declare readonly lrplus: ConnectionVerdict;
  readonly #socket: TLSSocket;
  #released = false;

  /** @internal */
  constructor(socket: TLSSocket) {
    super({ allowHalfOpen: false });
    this.#socket = socket;
    this.alpnProtocol = socket.alpnProtocol;
    this.remoteAddress = socket.remoteAddress;
    this.remotePort = socket.remotePort;
    socket.on('timeout', () => this.emit('timeout'));
  }

  /** @internal Starts to deliver data, once the selector is verified. */
  release(): void {
    const socket = this.#socket;
    this.#released = true;
    socket.on('data', (chunk) => this.push(chunk) || socket.pause());
    socket.on('error', (error: Error) => this.destroy(error));
    const finish = (): unknown =>
      socket.readableEnded ? this.push(null) : this.destroy(socket.errored ?? undefined);
    if (socket.readableEnded || socket.destroyed) finish();
    else socket.once('end', finish).once('close', () => socket.readableEnded || finish());
  }

  override _read(): void {
    if (this.#released) this.#socket.resume();
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Done): void {
    // Until `release`, write errors are dropped, because the code that waits for the selector reports a better reason.
    this.#socket.write(chunk, (error) => done(this.#released ? error : null));
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), 'binary', done);
  }

  override _final(done: Done): void {
    if (this.#socket.writableEnded) done();
    else this.#socket.end(() => done());
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#socket.destroy();
    done(error);
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    this.#socket.setTimeout(milliseconds);
    if (listener) this[milliseconds === 0 ? 'off' : 'once']('timeout', listener);
    return this;
  }

  setNoDelay(noDelay?: boolean): this {
    this.#socket.setNoDelay(noDelay);
    return this;
  }

  setKeepAlive(enable?: boolean, initialDelay?: number): this {
    this.#socket.setKeepAlive(enable, initialDelay);
    return this;
  }

  ref(): this {
    this.#socket.ref();
    return this;
  }

  unref(): this {
    this.#socket.unref();
    return this;
  }
}
