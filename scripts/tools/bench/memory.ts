import { execFile } from 'node:child_process';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pemOf } from '../../../certs/certificate.js';
import { certify } from '../../../certs/mint.js';
import { MINUTE } from '../../../shared/base/limits.js';
import { World } from '../../lab/world.js';
import { type Benchmark, type Finding, spreadOf } from './harness.js';
import type { MemoryUse } from './measuring.js';

export type MemoryGrowth = Record<'client' | 'origin', { before: MemoryUse; after: MemoryUse }>;

/** By default V8 grows its young generation over thousands of connections, which looks like a leak in RSS. */
export const FIXED_YOUNG_GENERATION = ['--min-semi-space-size=4', '--max-semi-space-size=4'];

/** Runs a program from this folder in a new process, and returns the JSON that it prints. */
export async function outputOf<T>(program: string, ...args: (string | number)[]): Promise<T> {
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [...FIXED_YOUNG_GENERATION, fileURLToPath(new URL(program, import.meta.url)), ...args.map(String)],
    { env: { ...process.env, NODE_OPTIONS: '' }, timeout: 9 * MINUTE },
  );
  return JSON.parse(stdout) as T;
}

/** Measures both ends' memory, after a warm-up, over `count` connections in all modes. A quarter are refused. */
export function soak(count: number): Promise<MemoryGrowth> {
  return outputOf('soak-process.js', count);
}

/** Measures a client's memory over `count` connections to a plain TLS server that mints a new leaf for each. */
function newLeaves(count: number, intermediates: boolean): Promise<MemoryGrowth['client']> {
  return World.run(async (world) => {
    const { server, issuer, certificates } = world.pki;
    await world.publish();
    await world.sync('alpha', 'alpha', world.feed, intermediates);
    const contextFor = async (name: string): Promise<tls.SecureContext> => {
      const leaf = await certify(server, issuer, { hosts: [name] });
      const cert = pemOf([leaf, certificates.issuing, certificates.crossA]);
      return tls.createSecureContext({ key: server.privateKey, cert });
    };
    const port = await world.serve(
      tls.createServer(
        { SNICallback: (name, done) => void contextFor(name).then((context) => done(null, context)) },
        (socket) => socket.on('error', () => {}).once('data', () => socket.end('!')),
      ),
    );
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
