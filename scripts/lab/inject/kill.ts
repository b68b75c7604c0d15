import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { MINUTE } from '../../../shared/base/limits.js';

/** Runs `lrplus` and kills it at its `step`th change to the disk. Returns false if it finished before that. */
export async function killAt(step: number, args: readonly string[]): Promise<boolean> {
  const preload = new URL(`kill-switch.js?at=${step}`, import.meta.url).href;
  const command = fileURLToPath(new URL('../../lrplus.js', import.meta.url));
  const child = spawn(process.execPath, ['--import', preload, command, ...args], {
    stdio: 'ignore',
    timeout: MINUTE,
  });
  const [status, signal] = (await once(child, 'exit')) as [number | null, string | null];
  if (signal !== 'SIGKILL' && status !== 0)
    throw new Error(`lrplus ${args[0]} failed before it could be killed (${signal ?? status})`);
  return signal === 'SIGKILL';
}
