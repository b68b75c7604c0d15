import { hash, randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, InputError } from '../base/errors.js';
import { LIMITS, MINUTE } from '../base/limits.js';
import { listFolder, makeFolder, removeTemporaries, writing } from './files.js';

const CLAIM = /^\.lock-([0-9a-f]{8})-(\d+)-(\d+)-[0-9a-f]+$/;

/** When a process started, where Linux tells. It shows a reused pid, and a zombie, for what they are. */
function startOf(pid: number): string | undefined {
  try {
    const stat = fs.readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[0] === 'Z' ? 'dead' : fields[19];
  } catch {
    return undefined;
  }
}

function isRunning(pid: number, start: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  return (startOf(pid) ?? start) === start;
}

function isLive(folder: string, name: string, thisHost: string): boolean {
  const [, host, pid, start] = CLAIM.exec(name) ?? [];
  if (!start) return false;
  const file = path.join(folder, name);
  const touched = fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const live =
    Date.now() - touched < LIMITS.lockAbandoned && (host !== thisHost || isRunning(Number(pid), start));
  if (!live) fs.rmSync(file, { force: true });
  return live;
}

/**
 * Runs `work` as the only writer of `folder`. Each contender writes a claim under a name of its own and
 * then looks for others, so clearing a dead process's claim can never remove a live one's.
 */
export async function withLock<T>(
  folder: string,
  work: () => Promise<T> | T,
  wait: number = LIMITS.lockWait,
): Promise<T> {
  makeFolder(folder);
  const host = hash('sha256', hostname()).slice(0, 8);
  const own = `.lock-${host}-${process.pid}-${startOf(process.pid) ?? 0}-${randomBytes(6).toString('hex')}`;
  const file = path.join(folder, own);
  const claim = (): void => writing(folder, () => fs.writeFileSync(file, ''));
  const release = (): void => fs.rmSync(file, { force: true });

  for (const deadline = performance.now() + wait; ; await sleep(randomInt(10, 100))) {
    claim();
    const rival = listFolder(folder).find((name) => name !== own && isLive(folder, name, host));
    if (!rival) break;
    release();
    if (performance.now() > deadline) {
      throw new InputError(
        `${folder} is in use by another lrplus process (${rival}); try again when it ends`,
        'locked',
      );
    }
  }

  const heartbeat = setInterval(() => fs.utimes(file, new Date(), new Date(), () => {}), MINUTE).unref();
  try {
    removeTemporaries(folder);
    return await work();
  } finally {
    clearInterval(heartbeat);
    release();
  }
}
