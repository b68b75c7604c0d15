import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import v8 from 'node:v8';
import vm from 'node:vm';
import { milliseconds } from './harness.js';

// For the processes that are measured. It loads nothing of lrplus.

export const BULK_BYTES = 64 * 1024 * 1024;

export interface MemoryUse {
  /** Megabytes. */
  readonly rss: number;
  readonly heap: number;
}

export function settledMemory(): MemoryUse {
  v8.setFlagsFromString('--expose-gc');
  const collect = vm.runInNewContext('gc') as () => void;
  collect();
  collect();
  const { rss, heapUsed } = process.memoryUsage();
  return { rss: rss / 1e6, heap: heapUsed / 1e6 };
}

/** Sends a request and reads until the origin closes. */
export async function exchange(socket: Duplex, request = '?'): Promise<void> {
  let received = 0;
  socket.on('data', (chunk: Buffer) => (received += chunk.length)).write(request);
  await once(socket, 'close');
  if (received !== (request === 'bulk' ? BULK_BYTES : 1))
    throw new Error(`the origin answered with ${received} bytes`);
}

/** Milliseconds from dialling to the first byte of the answer. */
export function firstByte(open: () => Promise<Duplex>): Promise<number> {
  return milliseconds(async () => {
    const socket = await open();
    socket.write('?');
    await once(socket, 'data');
    socket.destroy();
  });
}
