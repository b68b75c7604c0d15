import { hash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { ifPossible } from './files.js';

/**
 * A lock file's name holds a hash of the host name, the pid, the process's start time, a hash of its pid namespace and a
 * random part. Earlier releases write no namespace, and read it as more of the random part.
 */
const LOCK_FILE = /^\.lock-([0-9a-f]{8})-(\d+)-(\d+)-(?:([0-9a-f]{8})[0-9a-f]{12}|[0-9a-f]+)$/;

function shortHash(text: string): string {
  return hash('sha256', text).slice(0, 8);
}

/** Identifies this process's pid namespace. If /proc does not show this process, the result matches no other. */
function thisNamespace(): string {
  if (process.platform !== 'linux') return shortHash('');
  const namespace = ifPossible(
    () => fs.readlinkSync('/proc/self') === String(process.pid) && fs.readlinkSync('/proc/self/ns/pid'),
  );
  return namespace ? shortHash(namespace) : randomBytes(4).toString('hex');
}

/** Reads a process's start time from /proc (Linux only), so that a reused pid or a zombie does not keep a lock. */
function startOf(pid: number): string | undefined {
  // proc(5): after the command's name come the process's state and, 19 fields later, its start time.
  const stat = ifPossible(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1')) ?? '';
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? 'dead' : fields[19];
}

/** Returns undefined if some process has the pid, but its start time cannot be compared. */
function isRunning(pid: number, start: string): boolean | undefined {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  const actual = startOf(pid);
  return actual === undefined || start === '0' ? undefined : actual === start;
}

export function newLockName(): string {
  const holder = `${shortHash(hostname())}-${process.pid}-${startOf(process.pid) ?? 0}`;
  return `.lock-${holder}-${thisNamespace()}${randomBytes(6).toString('hex')}`;
}

export function isLockName(name: string): boolean {
  return LOCK_FILE.test(name);
}

/** How long the lock file `name` counts after it was last touched. That is 0 if its holder is known to be dead. */
export function lifetimeOf(name: string, abandonedAfter: number): number {
  const [, host, pid, start = '', namespace] = LOCK_FILE.exec(name)!;
  if (host !== shortHash(hostname())) return abandonedAfter;
  const running = isRunning(Number(pid), start);
  if (namespace === thisNamespace()) return running === false ? 0 : abandonedAfter;
  // An earlier release holds its lock during downloads, and renews it only once a minute.
  if (namespace === undefined && running) return LIMITS.lockAbandoned;
  // The holder is in another container of this host, most likely the one that this one has replaced. If it is alive
  // and has not renewed its lock, it finds that out before its next write.
  return Math.min(abandonedAfter, LIMITS.stateLockAbandoned);
}
