import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import v8 from 'node:v8';
import vm from 'node:vm';
import { inParallel, milliseconds } from './harness.js';

// Helpers that run inside measured processes. They import no lrplus code, so that they do not distort the results.

export const BULK_BYTES = 64 * 1024 * 1024;

/** The number of connections to make before memory is first measured. */
export const WARM_UP_CONNECTIONS = 4000;

/** Resident memory and used heap, in megabytes. */
export type MemoryUse = Record<'rss' | 'heap', number>;

/** Returns this process's memory use after full garbage collection. */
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
    throw new Error(`the origin's response to "${request}" has the wrong length: ${received} bytes`);
}

/** Calls `work` a total of `times` times, eight at once, and returns the number of calls per second. */
export async function perSecond(times: number, work: (index: number) => Promise<unknown>): Promise<number> {
  return (1000 * times) / (await milliseconds(() => inParallel(times, 8, work)));
}

/** Returns the milliseconds from starting to connect until the first byte of the response. */
export function firstByte(open: () => Promise<Duplex>): Promise<number> {
  return milliseconds(async () => {
    const socket = await open();
    socket.write('?');
    await once(socket, 'data');
    socket.destroy();
  });
}
