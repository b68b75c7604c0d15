import timers from 'node:timers';
import promises from 'node:timers/promises';

// A test framework may replace the timers with ones that never fire, which would stop the polls of a feed without a
// sign. `lrplus/register` loads this file before the program runs, so these are Node's own.

export const { setTimeout, clearTimeout, setInterval, clearInterval } = timers;
export const { setTimeout: sleep, setImmediate: nextTurn } = promises;

const uptime = process.uptime.bind(process);

/** Milliseconds on a clock that never goes back. */
export function monotonicNow(): number {
  return uptime() * 1000;
}
