import { fork } from 'node:child_process';
import { once } from 'node:events';
import { type Certificate, pemOf } from '../../../certs/certificate.js';
import type { World } from '../../lab/world.js';
import type { MemoryUse } from './measuring.js';

/** The distant ones are behind a relay that adds a 50 ms round trip. */
export type Ports = Record<'plain' | 'web' | 'lrplus' | 'distantPlain' | 'distantLrplus', number>;

interface PeerSettings {
  readonly execArgv?: string[];
  readonly leaf?: Certificate;
  /** A command that runs Node in another network namespace, and the address to listen on there. */
  readonly within?: string[];
  readonly host?: string;
}

/** Starts the servers in one other process, on the demo's lineage through Root A. */
export async function startPeers(
  world: World,
  { execArgv = [], leaf = world.pki.certificates.leaf, within = [], host = '127.0.0.1' }: PeerSettings,
): Promise<{ ports: Ports; memory: () => Promise<MemoryUse> }> {
  await world.publish();
  const { issuing, crossA } = world.pki.certificates;
  const chain = world.write('chain.pem', pemOf([leaf, issuing, crossA]));
  const [execPath, ...before] = [...within, process.execPath];
  const child = fork(
    new URL('origin-process.js', import.meta.url),
    [world.files.key, chain, world.feed, world.publisher.publicKey, host],
    { execPath, execArgv: [...before, ...execArgv] },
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
