import { connect } from '../../../client/connect.js';
import { MODES } from '../../../client/verify/verdict.js';
import { Rejection } from '../../../shared/base/errors.js';
import { World } from '../../lab/world.js';
import { inParallel } from './harness.js';
import { exchange, settledMemory, WARM_UP_CONNECTIONS } from './measuring.js';
import type { MemoryGrowth } from './memory.js';
import { startPeers } from './peers.js';

// The client of the memory benchmark. It prints its own memory use and the origin's, before and after, as JSON.

const [count] = process.argv.slice(2).map(Number) as [number];
const growth = await World.run(async (world): Promise<MemoryGrowth> => {
  const { ports, memory } = await startPeers(world, { execArgv: process.execArgv });
  const state = await world.client('alpha');
  const visit = async (i: number): Promise<void> => {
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
  await inParallel(WARM_UP_CONNECTIONS, 8, visit);
  const origin = await memory();
  const client = settledMemory();
  await inParallel(count, 8, visit);
  return {
    origin: { before: origin, after: await memory() },
    client: { before: client, after: settledMemory() },
  };
});
process.stdout.write(JSON.stringify(growth));
