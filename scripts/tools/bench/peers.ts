import { fork, type ForkOptions } from 'node:child_process';
import { once } from 'node:events';
import { type Certificate, pemOf } from '../../../certs/certificate.js';
import { MINUTE } from '../../../shared/base/limits.js';
import type { World } from '../../lab/world.js';
import type { MemoryUse } from './measuring.js';

/** The servers' ports. The `distant` ports are relays that add a 50 ms round trip. */
export type Ports = Record<'plain' | 'web' | 'lrplus' | 'distantPlain' | 'distantLrplus', number>;

interface PeerSettings {
  readonly execArgv?: string[];
  readonly leaf?: Certificate;
  /** A command prefix that runs the servers in another network namespace. */
  readonly within?: string[];
  /** The address that the servers listen on. */
  readonly host?: string;
}

/** Sends a message to a child process, if a message is given, and returns the child's next message. */
export type Ask = <Reply>(message?: object) => Promise<Reply>;

/** Runs a program from this folder until the world closes. `replyTimeout` is in milliseconds. */
export function startChild(
  world: World,
  program: string,
  args: string[],
  options: ForkOptions,
  replyTimeout: number,
): Ask {
  const child = fork(new URL(program, import.meta.url), args, options);
  world.onClose(() => child.kill());
  return async (message) => {
    if (message) child.send(message);
    const [reply] = (await once(child, 'message', { signal: AbortSignal.timeout(replyTimeout) })) as [never];
    return reply;
  };
}

/** Publishes the demo feed, and starts a process whose servers all send the demo's chain through Root A. */
export async function startPeers(
  world: World,
  { execArgv = [], leaf = world.pki.certificates.leaf, within = [], host = '127.0.0.1' }: PeerSettings = {},
): Promise<{ ports: Ports; memory: () => Promise<MemoryUse> }> {
  await world.publish();
  const { issuing, crossA } = world.pki.certificates;
  const chain = world.write('chain.pem', pemOf([leaf, issuing, crossA]));
  const [execPath, ...prefix] = [...within, process.execPath];
  const args = [world.files.key, chain, world.feed, world.publisher.publicKey, host];
  const options = { execPath, execArgv: [...prefix, ...execArgv] };
  const ask = startChild(world, 'origin-process.js', args, options, MINUTE);
  return { ports: await ask(), memory: () => ask({ report: 'memory' }) };
}
