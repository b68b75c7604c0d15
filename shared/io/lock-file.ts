import { hash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { ifPossible } from './files.js';

/** A lock file's name holds a hash of the host, the pid, the process's start time and a random part. */
const LOCK_FILE = /^\.lock-([0-9a-f]{8})-(\d+)-(\d+)-([0-9a-f]+)$/;

/** The random part is shorter in the lock files of earlier releases, whose hash leaves out the pid namespace. */
const RANDOM_DIGITS = 16;

/** Linux gives the pid namespace that it starts with this fixed number. */
const FIRST_NAMESPACE = 'pid:[4026531836]';

function shortHash(text: string): string {
  return hash('sha256', text).slice(0, 8);
}

/**
 * Returns a hash that two processes share only if a pid means the same to both. Outside a container it is the hash of
 * the host name, as in earlier releases. If /proc does not show this process, the hash matches no other.
 */
function thisHost(): string {
  if (process.platform !== 'linux') return shortHash(hostname());
  const namespace = ifPossible(
    () => fs.readlinkSync('/proc/self') === String(process.pid) && fs.readlinkSync('/proc/self/ns/pid'),
  );
  if (!namespace) return randomBytes(4).toString('hex');
  return shortHash(namespace === FIRST_NAMESPACE ? hostname() : `${hostname()} ${namespace}`);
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
  const random = randomBytes(RANDOM_DIGITS / 2).toString('hex');
  return `.lock-${thisHost()}-${process.pid}-${startOf(process.pid) ?? 0}-${random}`;
}

export function isLockName(name: string): boolean {
  return LOCK_FILE.test(name);
}

/** How long the lock file `name` counts after it was last touched. That is 0 if its holder is known to be dead. */
export function lifetimeOf(name: string, abandonedAfter: number): number {
  const [, host, pid, start = '', random = ''] = LOCK_FILE.exec(name)!;
  if (random.length === RANDOM_DIGITS)
    return host === thisHost() && isRunning(Number(pid), start) === false ? 0 : abandonedAfter;
  const running = host === shortHash(hostname()) ? isRunning(Number(pid), start) : undefined;
  if (running === undefined) return abandonedAfter;
  // An earlier release holds its lock during downloads. If its pid is not found, it may be in another pid namespace.
  return running ? LIMITS.lockAbandoned : Math.min(abandonedAfter, LIMITS.stateLockAbandoned);
}
