import type net from 'node:net';
import type { Duplex } from 'node:stream';
import { listen } from '../../shared/io/listen.js';

export interface LocalServer {
  readonly port: number;
  /** Stops the server, and destroys its open connections. */
  readonly close: () => Promise<void>;
}

/** A server application that answers a client's first data with one byte. */
export function answerOneByte(socket: Duplex): void {
  socket.on('error', () => {}).once('data', () => socket.write('!'));
}

/** Starts any kind of server on loopback. */
export async function serveLocally(server: net.Server, port = 0): Promise<LocalServer> {
  const sockets = new Set<net.Socket>();
  server.on('connection', (socket: net.Socket) => {
    sockets.add(socket.on('error', () => {}).once('close', () => sockets.delete(socket)));
  });
  const close = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve());
      for (const socket of sockets) socket.destroy();
    });
  return { port: await listen(server, port), close };
}
