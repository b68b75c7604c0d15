import { hash, randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, InputError, readOr } from '../base/errors.js';
import { LIMITS, MINUTE } from '../base/limits.js';
import { listFolder, makeFolder, removeTemporaries, writing } from './files.js';

/** A lock file's name holds a hash of the host name, the pid, the process's start time and a random part. */
const LOCK_FILE = /^\.lock-([0-9a-f]{8})-(\d+)-(\d+)-[0-9a-f]+$/;

/** Reads a process's start time from /proc (Linux only), so that a reused pid or a zombie does not keep a lock. */
function startOf(pid: number): string | undefined {
  // proc(5): after the command's name come the process's state and, 19 fields later, its start time.
  const stat = readOr('', () => fs.readFileSync(`/proc/${pid}/stat`, 'latin1'), Error);
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? 'dead' : fields[19];
}

function isRunning(pid: number, start: string): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  return (startOf(pid) ?? start) === start;
}

/** Whether `name` is the lock file of a running process. A stale lock file is removed. */
function isLive(folder: string, name: string, thisHost: string): boolean {
  const [, host, pid, start] = LOCK_FILE.exec(name) ?? [];
  if (!start) return false;
  const file = path.join(folder, name);
  const touched = fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const live =
    Date.now() - touched < LIMITS.lockAbandoned && (host !== thisHost || isRunning(Number(pid), start));
  if (!live) fs.rmSync(file, { force: true });
  return live;
}

/**
 * Runs `work` as the only writer of `folder`. Each process creates a lock file with a unique name and then looks
 * for other lock files. No name is shared, so removing a stale lock can never remove a running process's lock.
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
