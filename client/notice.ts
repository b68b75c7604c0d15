import fs from 'node:fs';
import { codeOf } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { printable } from '../shared/base/text.js';
import { monotonicNow } from '../shared/io/timers.js';
import { firstTimeTest } from './connection/warn.js';

/** Writes a line straight to stderr, because process warnings can be turned off. It works in any thread. */
export function log(line: string): void {
  const text = `lrplus: ${printable(line)}\n`;
  try {
    fs.writeSync(2, text);
  } catch (error) {
    // A full pipe takes the line later. A closed stderr must not end the program.
    if (codeOf(error) === 'EAGAIN') process.stderr.write(text);
  }
}

const isNewLine = firstTimeTest();

export function logOnce(line: string): void {
  if (isNewLine(line)) log(line);
}

/** Node's own listener for process warnings. It is looked up before the program can add one of the same name. */
const nodeListener = process.listeners('warning').find(({ name }) => name === 'onWarning');

const warnedAt = new Map<string, number>();
let recoveredAt: number[] = [];

/**
 * Logs that a problem is over, and returns whether it did. Warnings may then be repeated, so that this line is never
 * the last word on a problem that is back. Only a few such lines are logged, in case the problem keeps returning.
 */
export function logRecovery(line: string): boolean {
  const now = monotonicNow();
  recoveredAt = recoveredAt.filter((time) => now - time < LIMITS.noticeInterval);
  if (recoveredAt.length >= LIMITS.recoveryNotices) return false;
  recoveredAt.push(now);
  warnedAt.clear();
  log(line);
  return true;
}

/**
 * Logs a warning, unless it was logged recently, and returns whether it did. Warnings that differ only in their numbers
 * count as one. The program's own listeners for process warnings get it too.
 */
export function logWarning(message: string): boolean {
  const now = monotonicNow();
  for (const [key, time] of warnedAt) if (now - time >= LIMITS.noticeInterval) warnedAt.delete(key);
  const key = message.replace(/[\da-f]{4,}|\d+/g, '');
  if (warnedAt.has(key) || warnedAt.size >= LIMITS.notices) return false;
  warnedAt.set(key, now);
  log(`warning: ${message}`);
  const warning = Object.assign(new Error(message), { name: 'LrplusWarning' });
  // Node's own listener is left out, because it would print the warning a second time.
  const listeners = process.listeners('warning').filter((listener) => listener !== nodeListener);
  for (const listener of listeners) process.nextTick(() => listener.call(process, warning));
  return true;
}
