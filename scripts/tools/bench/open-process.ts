import { openState } from '../../../client/installed-state.js';
import { filesAt } from '../../../certs/files/items.js';
import { readFile } from '../../../shared/io/files.js';
import { milliseconds } from './harness.js';
import { settledMemory } from './measuring.js';

// Opens a state folder, or only reads its files, and prints the time and memory that this took as JSON.

const [folder, how] = process.argv.slice(2) as [string, string];
// Holding the result keeps it from being garbage-collected before memory is measured.
const held: unknown[] = [];
const time = await milliseconds(async () =>
  held.push(how === 'read' ? filesAt(folder).map((file) => readFile(file)) : await openState(folder)),
);
console.log(JSON.stringify({ milliseconds: time, megabytes: settledMemory().rss, held: held.length }));
