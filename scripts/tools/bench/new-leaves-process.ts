import { connect } from '../../../client/connect.js';
import { openState } from '../../../client/installed-state.js';
import { inParallel } from './harness.js';
import { exchange, settledMemory, WARM_UP_CONNECTIONS } from './measuring.js';

// A client that receives a new leaf on every connection. It prints its memory use before and after, as JSON.

const [folder, port, count] = process.argv.slice(2) as [string, string, string];
const state = await openState(folder);
const options = { host: '127.0.0.1', port: Number(port), state, mode: 'derived' } as const;
let names = 0;
const visit = async (): Promise<void> =>
  exchange(await connect({ ...options, servername: `site-${names++}.example` }));

await inParallel(WARM_UP_CONNECTIONS, 8, visit);
const before = settledMemory();
await inParallel(Number(count), 8, visit);
process.stdout.write(JSON.stringify({ before, after: settledMemory() }));
