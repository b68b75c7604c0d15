import { openState } from '../../../client/installed-state.js';
import { filesAt } from '../../../certs/files/items.js';
import { readFile } from '../../../shared/io/files.js';
import { milliseconds } from './harness.js';
import { settledMemory } from './measuring.js';

// Opens a state folder in a new process, or only reads its files, and prints what that cost.

const [folder, how] = process.argv.slice(2) as [string, string];
const held: unknown[] = [];
const time = await milliseconds(async () =>
  held.push(how === 'read' ? filesAt(folder).map((file) => readFile(file)) : await openState(folder)),
);
console.log(JSON.stringify({ milliseconds: time, megabytes: settledMemory().rss, held: held.length }));
