import net from 'node:net';
import { type LocalServer, serveLocally } from './servers.js';

/** `up` is from the client to the server, and `down` is from the server to the client. */
export type Direction = 'up' | 'down';

export interface Segment {
  readonly direction: Direction;
  readonly bytes: Buffer;
}

export interface Wiretap extends LocalServer {
  /** Returns the data of the most recent connection so far, in the order in which the relay received it. */
  readonly segments: () => readonly Segment[];
}

export function bytesOf(segments: readonly Segment[], direction: Direction): Buffer {
  return Buffer.concat(
    segments.filter((segment) => segment.direction === direction).map(({ bytes }) => bytes),
  );
}

/** Starts a TCP relay to the loopback port `target`, which records all data and delays it by `delay` ms. */
export async function wiretap(target: number, delay = 0): Promise<Wiretap> {
  let latest: Segment[] = [];
  const later = (action: () => void): unknown => (delay > 0 ? setTimeout(action, delay) : action());
  const server = net.createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const segments: Segment[] = [];
    latest = segments;
    const origin = net.connect({ host: '127.0.0.1', port: target, noDelay: true, allowHalfOpen: true });
    const relay = (direction: Direction, from: net.Socket, to: net.Socket): void => {
      from.on('data', (bytes) => {
        segments.push({ direction, bytes });
        later(() => to.write(bytes));
      });
      from.on('end', () => later(() => to.end()));
      from.on('error', () => {}).on('close', () => later(() => to.destroySoon()));
    };
    relay('up', client, origin);
    relay('down', origin, client);
  });
  return { ...(await serveLocally(server)), segments: () => latest };
}
