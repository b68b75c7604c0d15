import type { Duplex } from 'node:stream';

const RESPONSE = 'HTTP/1.1 200 OK\r\ncontent-length: 7\r\nconnection: close\r\n\r\nsecret\n';

/** A server application that counts the bytes that clients send, to detect data sent before verification. */
export class ByteTally {
  #received = 0;
  readonly #closings: Promise<unknown>[] = [];

  count(socket: Duplex): this {
    this.#closings.push(new Promise((resolve) => socket.once('close', resolve)));
    socket.on('error', () => {}).on('data', (chunk: Buffer) => (this.#received += chunk.length));
    return this;
  }

  /** Responds without waiting for a request, to detect a client that passes data on before it has verified. */
  respond(socket: Duplex): void {
    socket.write(RESPONSE);
  }

  /** Waits for every connection to close, and returns the number of bytes received since the last call. */
  async takeCount(): Promise<number> {
    await Promise.all(this.#closings.splice(0));
    const received = this.#received;
    this.#received = 0;
    return received;
  }
}
