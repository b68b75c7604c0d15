import type { Duplex } from 'node:stream';

const ANSWER = 'HTTP/1.1 200 OK\r\ncontent-length: 7\r\nconnection: close\r\n\r\nsecret\n';

/** The origin's side of an application. It speaks at once, so a client that leaks has something to leak. */
export class ByteTally {
  #received = 0;
  readonly #open = new Set<Promise<unknown>>();

  listen(socket: Duplex): void {
    const closed: Promise<unknown> = new Promise((resolve) => socket.once('close', resolve)).then(() =>
      this.#open.delete(closed),
    );
    this.#open.add(closed);
    socket.on('error', () => {}).on('data', (chunk: Buffer) => (this.#received += chunk.length));
  }

  speak(socket: Duplex): void {
    socket.write(ANSWER);
  }

  /** Application bytes received since the last call, once every connection has closed. */
  async take(): Promise<number> {
    await Promise.all(this.#open);
    const received = this.#received;
    this.#received = 0;
    return received;
  }
}
