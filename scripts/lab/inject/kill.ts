import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { MINUTE } from '../../../shared/base/limits.js';

/** Runs `lrplus` and kills it at its nth change to the disk. False if it ended before making that many. */
export async function killAt(step: number, words: readonly string[]): Promise<boolean> {
  const preload = new URL(`kill-switch.js?at=${step}`, import.meta.url).href;
  const command = fileURLToPath(new URL('../../lrplus.js', import.meta.url));
  const child = spawn(process.execPath, ['--import', preload, command, ...words], {
    stdio: 'ignore',
    timeout: MINUTE,
  });
  const [status, signal] = (await once(child, 'exit')) as [number | null, string | null];
  if (signal !== 'SIGKILL' && status !== 0)
    throw new Error(`lrplus ${words[0]} failed by itself (${signal ?? status})`);
  return signal === 'SIGKILL';
}
