import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import v8 from 'node:v8';
import vm from 'node:vm';
import { type Certificate, pemOf } from '../../certs/certificate.js';
import type { World } from '../lab/world.js';

export const BULK_BYTES = 64 * 1024 * 1024;

/** The distant ones are behind a relay that adds a 50 ms round trip. */
export type Ports = Record<'plain' | 'lrplus' | 'distantPlain' | 'distantLrplus', number>;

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

/** Starts both servers in one other process, on the demo's lineage through Root A. */
export async function startPeers(
  world: World,
  { execArgv = [], leaf = world.pki.certificates.leaf }: { execArgv?: string[]; leaf?: Certificate },
): Promise<{ ports: Ports; memory: () => Promise<MemoryUse> }> {
  await world.publish();
  const { issuing, crossA } = world.pki.certificates;
  const chain = world.write('chain.pem', pemOf([leaf, issuing, crossA]));
  const child = fork(
    new URL('origin-process.js', import.meta.url),
    [world.files.key, chain, world.feed, world.publisher.publicKey],
    { execArgv },
  );
  world.onClose(() => child.kill());
  const next = async <T>(): Promise<T> =>
    (await once(child, 'message', { signal: AbortSignal.timeout(60_000) }))[0] as T;
  const memory = (): Promise<MemoryUse> => {
    child.send('memory');
    return next();
  };
  return { ports: await next(), memory };
}

/** Sends a request and reads until the origin closes. */
export async function exchange(socket: Duplex, request = '?'): Promise<void> {
  let received = 0;
  socket.on('data', (chunk: Buffer) => (received += chunk.length)).write(request);
  await once(socket, 'close');
  if (received !== (request === 'bulk' ? BULK_BYTES : 1))
    throw new Error(`the origin answered with ${received} bytes`);
}
