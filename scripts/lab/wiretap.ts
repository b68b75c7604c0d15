import net from 'node:net';
import { type LocalServer, serveLocally } from './servers.js';

export type Direction = 'up' | 'down';

export interface Segment {
  readonly direction: Direction;
  readonly bytes: Buffer;
}

export interface Wiretap extends LocalServer {
  /** What the most recent connection has carried so far, in the order that it reached the tap. */
  readonly segments: () => readonly Segment[];
}

export function bytesOf(segments: readonly Segment[], direction: Direction): Buffer {
  return Buffer.concat(
    segments.filter((segment) => segment.direction === direction).map(({ bytes }) => bytes),
  );
}

/** A TCP relay on loopback that records what it carries, and may hold each segment for `delay` ms. */
export async function wiretap(target: number, delay = 0): Promise<Wiretap> {
  let latest: Segment[] = [];
  const later = (action: () => void): unknown => (delay > 0 ? setTimeout(action, delay) : action());
  const server = net.createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const segments: Segment[] = (latest = []);
    const origin = net.connect({ host: '127.0.0.1', port: target, noDelay: true, allowHalfOpen: true });
    for (const [direction, from, to] of [
      ['up', client, origin],
      ['down', origin, client],
    ] as const) {
      from.on('data', (bytes) => {
        segments.push({ direction, bytes });
        later(() => to.write(bytes));
      });
      from.on('end', () => later(() => to.end()));
      from.on('error', () => {}).on('close', () => later(() => to.destroySoon()));
    }
  });
  return { ...(await serveLocally(server)), segments: () => latest };
}
