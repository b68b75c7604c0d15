import { connect } from '../../../client/connect.js';
import { MODES } from '../../../client/verify/verdict.js';
import { Rejection } from '../../../shared/base/errors.js';
import { World } from '../../lab/world.js';
import { inParallel } from './harness.js';
import { exchange, settledMemory } from './measuring.js';
import type { MemoryGrowth } from './memory.js';
import { startPeers } from './peers.js';

// The client of the memory benchmark. It prints its own growth and the origin's as JSON.

const WARM_UP = 4000;

const growth = await World.run(async (world): Promise<MemoryGrowth> => {
  const { ports, memory } = await startPeers(world, { execArgv: process.execArgv });
  const state = await world.client('alpha');
  const one = async (i: number): Promise<void> => {
    const refused = i % 4 === 3;
    const options = {
      host: '127.0.0.1',
      port: ports.lrplus,
      servername: refused ? 'other.example' : 'localhost',
      state,
      mode: MODES[i % 3],
      early: i % 5 === 0,
      resume: i % 7 === 0,
    };
    await connect(options).then(exchange, (error: unknown) => {
      if (!refused || !(error instanceof Rejection)) throw error;
    });
  };
  await inParallel(WARM_UP, 8, one);
  const origin = await memory();
  const client = settledMemory();
  await inParallel(Number(process.argv[2]), 8, one);
  return {
    origin: { before: origin, after: await memory() },
    client: { before: client, after: settledMemory() },
  };
});
process.stdout.write(JSON.stringify(growth));
