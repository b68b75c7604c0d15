import { openState } from '../../client/installed-state.js';
import { settledMemory } from './measuring.js';

// Opens a state folder in a new process, and prints what that cost.

const started = performance.now();
const state = await openState(process.argv[2]!);
const milliseconds = performance.now() - started;
console.log(JSON.stringify({ milliseconds, megabytes: settledMemory().rss, epoch: state.epoch }));
