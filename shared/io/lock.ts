import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, InputError } from '../base/errors.js';
import { LIMITS, MINUTE } from '../base/limits.js';
import {
  ifPossible,
  listFolder,
  makeFolder,
  removeTemporaries,
  statIfPresent,
  writeChecks,
  writing,
} from './files.js';
import { isLockName, lifetimeOf, newLockName } from './lock-file.js';
import { clearInterval, monotonicNow, setInterval, sleep } from './timers.js';

export interface LockOptions {
  /** How long to wait for the lock, in milliseconds. With 0, there is one try. */
  readonly wait?: number | undefined;
  /** Another process's lock is removed once it has not been touched for this long. */
  readonly abandonedAfter?: number | undefined;
}

/** A process can set a file's modification time to any date, but the time of that change is the file system's own. */
function touchedAt(file: string): number | undefined {
  const status = statIfPresent(file);
  return status && Math.min(status.mtimeMs, status.ctimeMs);
}

/** Returns the name of a lock file, other than `own`, that still counts. Abandoned lock files are removed. */
function findRival(folder: string, own: string, abandonedAfter: number): string | undefined {
  // Ages are measured by the file system's clock, which is the only one that all the processes share.
  const now = touchedAt(path.join(folder, own)) ?? Date.now();
  return listFolder(folder).find((name) => {
    if (name === own || !isLockName(name)) return false;
    const file = path.join(folder, name);
    const touched = touchedAt(file);
    // A time far in the future means that the clock has been set back since.
    if (touched !== undefined && Math.abs(now - touched) < lifetimeOf(name, abandonedAfter)) return true;
    // A file that has vanished is left alone, because a waiting process of an earlier release creates it again.
    if (touched !== undefined) ifPossible(() => fs.unlinkSync(file));
    return false;
  });
}

/** Touches a lock file, and returns false if another process has removed it. */
function renew(file: string): boolean {
  try {
    fs.truncateSync(file, 0);
    return true;
  } catch (error) {
    return codeOf(error) !== 'ENOENT';
  }
}

/** Renews a lock at intervals and before each write, until the returned function is called. */
function keepRenewed(folder: string, file: string, interval: number): () => void {
  const inside = path.join(path.dirname(file), path.sep);
  const check = (target: string): void => {
    if (!path.resolve(target).startsWith(inside) || renew(file)) return;
    throw new InputError(
      `this process lost its lock on ${folder}, because it was paused for too long or the lock file was removed; try again`,
      'locked',
    );
  };
  const heartbeat = setInterval(() => renew(file), interval).unref();
  writeChecks.add(check);
  return () => {
    writeChecks.delete(check);
    clearInterval(heartbeat);
  };
}

/**
 * Runs `work` as the only writer of `folder`. Each process creates a lock file with a unique name and then looks
 * for other lock files. No name is shared, so removing a stale lock can never remove a running process's lock.
 */
export async function withLock<T>(
  folder: string,
  work: () => Promise<T> | T,
  { wait = LIMITS.lockWait, abandonedAfter = LIMITS.lockAbandoned }: LockOptions = {},
): Promise<T> {
  const deadline = monotonicNow() + wait;
  for (;;) {
    makeFolder(folder);
    const own = writing(folder, newLockName);
    const file = path.resolve(folder, own);
    writing(folder, () => fs.writeFileSync(file, ''));
    const stopRenewing = keepRenewed(folder, file, Math.min(MINUTE, abandonedAfter / 4));
    try {
      const rival = findRival(folder, own, abandonedAfter);
      if (!rival) {
        removeTemporaries(folder);
        const result = work();
        // Synchronous work gives the lock up at once, before other code can run and perhaps end the process.
        return result instanceof Promise ? await result : result;
      }
      if (monotonicNow() >= deadline) {
        throw new InputError(
          `${folder} is in use by another lrplus process (${rival}); try again when it ends`,
          'locked',
        );
      }
    } finally {
      stopRenewing();
      // A lock file that cannot be removed is later taken as abandoned.
      ifPossible(() => fs.unlinkSync(file));
    }
    await sleep(randomInt(10, 100));
  }
}
