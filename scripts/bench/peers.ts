import { fork } from 'node:child_process';
import { once } from 'node:events';
import { type Certificate, pemOf } from '../../certs/certificate.js';
import type { World } from '../lab/world.js';
import type { MemoryUse } from './measuring.js';

/** The distant ones are behind a relay that adds a 50 ms round trip. */
export type Ports = Record<'plain' | 'web' | 'lrplus' | 'distantPlain' | 'distantLrplus', number>;

/** Starts the servers in one other process, on the demo's lineage through Root A. */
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
