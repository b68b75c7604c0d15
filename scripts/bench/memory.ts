import { connect } from '../../client/connect.js';
import { MODES } from '../../client/verdict.js';
import { Rejection } from '../../shared/errors.js';
import { World } from '../lab/world.js';
import { type Benchmark, inParallel, spreadOf } from './harness.js';
import { exchange, type Memory, settledMemory, startPeers } from './peers.js';

export type Growth = Record<'client' | 'origin', { before: Memory; after: Memory }>;

/** Memory before and after `count` connections in every mode, a quarter of them refused, once both ends are warm. */
export function soak(count: number): Promise<Growth> {
  return World.run(async (world) => {
    const [{ ports, memory }, state] = [await startPeers(world), await world.client('alpha')];
    const one = async (i: number): Promise<void> => {
      const refused = i % 4 === 3;
      const servername = refused ? 'other.example' : 'localhost';
      const options = {
        host: '127.0.0.1',
        port: ports.lrplus,
        servername,
        state,
        mode: MODES[i % 3],
        early: i % 5 === 0,
        resume: i % 7 === 0,
      };
      await connect(options).then(exchange, (error: unknown) => {
        if (!refused || !(error instanceof Rejection)) throw error;
      });
    };
    await inParallel(4000, 8, one);
    const [origin, client] = [await memory(), settledMemory()];
    await inParallel(count, 8, one);
    return {
      origin: { before: origin, after: await memory() },
      client: { before: client, after: settledMemory() },
    };
  });
}

export const memory: Benchmark = async () =>
  Object.entries(await soak(20_000)).map(([side, { before, after }]) => ({
    work: `Memory after 20,000 connections, ${side}`,
    ratio: spreadOf([after.rss / before.rss]),
    detail: `RSS ${before.rss.toFixed(0)} to ${after.rss.toFixed(0)} MB, heap ${before.heap.toFixed(1)} to ${after.heap.toFixed(1)} MB`,
  }));
