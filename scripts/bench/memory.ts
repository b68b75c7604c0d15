import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { MINUTE } from '../../shared/base/limits.js';
import { type Benchmark, type Finding, spreadOf } from './harness.js';
import type { MemoryUse } from './measuring.js';

export type MemoryGrowth = Record<'client' | 'origin', { before: MemoryUse; after: MemoryUse }>;

/** Left alone, V8 takes thousands of connections to grow its young generation, which looks like a leak in RSS. */
export const FIXED_YOUNG_GENERATION = ['--min-semi-space-size=4', '--max-semi-space-size=4'];

/** Memory before and after `count` connections in every mode, a quarter of them refused, once both ends are warm. */
export async function soak(count: number): Promise<MemoryGrowth> {
  const client = fileURLToPath(new URL('soak-process.js', import.meta.url));
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [...FIXED_YOUNG_GENERATION, client, String(count)],
    {
      env: { ...process.env, NODE_OPTIONS: '' },
      timeout: 9 * MINUTE,
    },
  );
  return JSON.parse(stdout) as MemoryGrowth;
}

export function growth(side: string, { before, after }: MemoryGrowth['client']): Finding {
  return {
    work: `Memory after 20,000 connections, ${side}`,
    ratio: spreadOf([after.rss / before.rss]),
    detail: `RSS ${before.rss.toFixed(0)} to ${after.rss.toFixed(0)} MB, heap ${before.heap.toFixed(1)} to ${after.heap.toFixed(1)} MB`,
  };
}

export const memory: Benchmark = async () =>
  Object.entries(await soak(20_000)).map(([side, use]) => growth(side, use));
