import { execFile } from 'node:child_process';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pemOf } from '../../../certs/certificate.js';
import { certify } from '../../../certs/mint.js';
import { MINUTE } from '../../../shared/base/limits.js';
import { serveLocally } from '../../lab/servers.js';
import { World } from '../../lab/world.js';
import { type Benchmark, type Finding, spreadOf } from './harness.js';
import type { MemoryUse } from './measuring.js';

export type MemoryGrowth = Record<'client' | 'origin', { before: MemoryUse; after: MemoryUse }>;

/** Left alone, V8 takes thousands of connections to grow its young generation, which looks like a leak in RSS. */
export const FIXED_YOUNG_GENERATION = ['--min-semi-space-size=4', '--max-semi-space-size=4'];

export async function outputOf<T>(program: string, ...words: (string | number)[]): Promise<T> {
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [...FIXED_YOUNG_GENERATION, fileURLToPath(new URL(program, import.meta.url)), ...words.map(String)],
    { env: { ...process.env, NODE_OPTIONS: '' }, timeout: 9 * MINUTE },
  );
  return JSON.parse(stdout) as T;
}

/** Memory before and after `count` connections in every mode, a quarter of them refused, once both ends are warm. */
export function soak(count: number): Promise<MemoryGrowth> {
  return outputOf('soak-process.js', count);
}

/** The same for a client alone, against a plain server that mints a leaf for each connection and sends its chain. */
function newLeaves(count: number, intermediates: boolean): Promise<MemoryGrowth['client']> {
  return World.run(async (world) => {
    const { server, issuer, certificates } = world.pki;
    await world.publish();
    await world.sync('alpha', 'alpha', world.feed, intermediates);
    const contextFor = async (name: string): Promise<tls.SecureContext> => {
      const chain = [
        await certify(server, issuer, { hosts: [name] }),
        certificates.issuing,
        certificates.crossA,
      ];
      return tls.createSecureContext({ key: server.privateKey, cert: pemOf(chain) });
    };
    const { port, close } = await serveLocally(
      tls.createServer(
        { SNICallback: (name, done) => void contextFor(name).then((context) => done(null, context)) },
        (socket) => socket.on('error', () => {}).once('data', () => socket.end('!')),
      ),
    );
    world.onClose(close);
    return outputOf('new-leaves-process.js', world.stateFolder('alpha'), port, count);
  });
}

export function growth(side: string, { before, after }: MemoryGrowth['client']): Finding {
  return {
    work: `Memory after 20,000 connections, ${side}`,
    ratio: spreadOf([after.rss / before.rss]),
    detail: `RSS ${before.rss.toFixed(0)} to ${after.rss.toFixed(0)} MB, heap ${before.heap.toFixed(1)} to ${after.heap.toFixed(1)} MB`,
  };
}

export const memory: Benchmark = async () => [
  ...Object.entries(await soak(20_000)).map(([side, use]) => growth(side, use)),
  growth('each with a new leaf', await newLeaves(20_000, false)),
  growth('each with a new leaf, intermediates installed', await newLeaves(20_000, true)),
];
