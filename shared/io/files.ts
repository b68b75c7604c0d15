import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, InputError, messageOf, readOr } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { grouped } from '../base/text.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  ENOTDIR: 'part of the path is a file, not a folder',
  EEXIST: 'a file with that name already exists',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission denied',
  EPERM: 'the operation is not permitted',
  ELOOP: 'the path has a loop of symbolic links',
  ENAMETOOLONG: 'the name is too long',
  ENOTEMPTY: 'the folder is not empty',
  EBUSY: 'it is in use, or is a mount point',
  EMFILE: 'this process has too many open files',
  ENFILE: 'the system has too many open files',
  ENOMEM: 'the system is out of memory',
  EIO: 'the device reported an input/output error',
  ESTALE: 'the network file system no longer has the file',
  EDQUOT: 'the disk quota is used up',
  ENOSPC: 'the disk is full',
  EFBIG: 'the file would be larger than this process may write',
  EROFS: 'the file system is read-only',
};

/** The flag that grants each permission of Node's permission model. */
const PERMISSION_FLAGS: Record<string, string> = {
  FileSystemRead: '--allow-fs-read',
  FileSystemWrite: '--allow-fs-write',
  Net: '--allow-net',
};

/** Each lock that this thread holds adds a check, which throws if a file may no longer be changed. */
export const writeChecks = new Set<(file: string) => void>();

const TEMPORARY = /^\..*\.[0-9a-f]{12}\.tmp$/;

export class FileTooLarge extends InputError {}

/** Says in plain words why a system call failed. */
export function causeOf(error: unknown): string {
  const code = codeOf(error) ?? '';
  if (code !== 'ERR_ACCESS_DENIED') return CAUSES[code] ?? messageOf(error);
  // A refused name lookup or connection names no permission, only the system call.
  const { syscall, permission = syscall ? 'Net' : '' } = error as { syscall?: string; permission?: string };
  const flag = PERMISSION_FLAGS[permission];
  return flag ? `Node's permission model forbids it; allow it with ${flag}` : messageOf(error);
}

/** Runs `read`, and turns a file system error into an `InputError` that names `file` and the cause. */
export function reading<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`${file}: ${causeOf(error)}`, 'bad-input', { cause: error });
  }
}

/** Like `reading`, for a change to `file`. It refuses the change if this thread has lost the lock on the folder. */
export function writing<T>(file: string, write: () => T): T {
  for (const check of writeChecks) check(file);
  try {
    return write();
  } catch (error) {
    throw new InputError(`cannot write ${file}: ${causeOf(error)}`, 'write-failed', { cause: error });
  }
}

/** Runs a step that nothing depends on, and returns undefined if it fails. */
export function ifPossible<T>(step: () => T): T | undefined {
  return readOr<T | undefined>(undefined, step, Error);
}

/** Closes `descriptor` after `use`. */
export function withOpen<T>(descriptor: number, use: (descriptor: number) => T): T {
  try {
    return use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Reads a file of at most `maxBytes`. It reads in pieces, because a pipe or a device reports no size in advance. */
export function readFile(file: string, maxBytes: number = LIMITS.inputBytes): Buffer {
  return reading(file, () =>
    withOpen(fs.openSync(file, 'r'), (descriptor) => {
      const status = fs.fstatSync(descriptor);
      const size = status.isFile() ? status.size : 0;
      const pieces: Buffer[] = [];
      let total = 0;
      while (Math.max(total, size) <= maxBytes) {
        const piece = Buffer.allocUnsafe(total < size ? size - total : 4096);
        // graceful-fs always passes five arguments on, and Node reads nothing if the length is undefined.
        const length = fs.readSync(descriptor, piece, 0, piece.length, null);
        if (length > 0) pieces.push(piece.subarray(0, length));
        else if (total >= size) return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
        else throw new Error(`only ${grouped(total)} of its ${grouped(size)} bytes could be read`);
        total += length;
      }
      throw new FileTooLarge(`${file}: larger than the limit of ${grouped(maxBytes)} bytes`);
    }),
  );
}

export function readIfPresent(file: string, maxBytes?: number): Buffer | undefined {
  try {
    return readFile(file, maxBytes);
  } catch (error) {
    if (error instanceof InputError && codeOf(error.cause) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Returns undefined if there is no such file. Old versions of graceful-fs break Node's `throwIfNoEntry`. */
export function statIfPresent(file: string): fs.Stats | undefined {
  return reading(file, () => {
    try {
      return fs.statSync(file);
    } catch (error) {
      if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
      throw error;
    }
  });
}

export function isFolder(file: string): boolean {
  return reading(file, () => fs.statSync(file).isDirectory());
}

/** Whether `entry` is a symbolic link whose target is missing, or is part of a loop of links. */
export function isDangling(entry: string): boolean {
  try {
    fs.statSync(entry);
    return false;
  } catch (error) {
    return ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(codeOf(error) ?? '');
  }
}

export function listFolder(folder: string): string[] {
  return reading(folder, () => fs.readdirSync(folder).sort());
}

export function makeFolder(folder: string): void {
  writing(folder, () => fs.mkdirSync(folder, { recursive: true }));
}

/** Runs `flush`, unless Node's permission model forbids it or the file system cannot do it. */
function flushIfPossible(flush: () => void): void {
  try {
    flush();
  } catch (error) {
    if (!['ERR_ACCESS_DENIED', 'EINVAL', 'ENOTSUP'].includes(codeOf(error) ?? '')) throw error;
  }
}

function createFlushed(file: string, content: Uint8Array | string, mode?: number, modified?: Date): void {
  withOpen(fs.openSync(file, 'wx', mode), (descriptor) => {
    fs.writeFileSync(descriptor, content);
    // The permission model refuses `futimes`, but allows the same change by name.
    if (modified) fs.utimesSync(file, modified, modified);
    flushIfPossible(() => fs.fsyncSync(descriptor));
  });
}

/** Replaces `file` atomically and flushes it to disk, so that a crash leaves either the old content or the new. */
export function writeAtomically(file: string, content: Uint8Array | string, modified?: Date): void {
  const folder = path.dirname(file);
  const temporary = path.join(folder, `.${path.basename(file)}.${randomBytes(6).toString('hex')}.tmp`);
  try {
    writing(file, () => createFlushed(temporary, content, undefined, modified));
    // This is a step of its own, because the folder's lock may have been lost during a slow flush.
    writing(file, () => fs.renameSync(temporary, file));
  } catch (error) {
    ifPossible(() => fs.unlinkSync(temporary));
    throw error;
  }
  if (process.platform === 'win32') return;
  writing(file, () => flushIfPossible(() => withOpen(fs.openSync(folder, 'r'), fs.fsyncSync)));
}

export function writeIfChanged(file: string, content: Uint8Array): void {
  if (!readIfPresent(file)?.equals(content)) writeAtomically(file, content);
}

/** Writes a file that must not exist yet, such as a private key. */
export function writeNew(file: string, content: string, mode = 0o644): void {
  writing(file, () => createFlushed(file, content, mode));
}

/** Removes a file, or a folder with its contents, if it exists. Old versions of graceful-fs break Node's `force`. */
export function remove(entry: string): void {
  writing(entry, () => {
    try {
      if (fs.lstatSync(entry).isDirectory()) fs.rmSync(entry, { force: true, recursive: true });
      else fs.unlinkSync(entry);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
  });
}

/** Removes temporary files left by interrupted writes. The caller must hold the folder's lock. */
export function removeTemporaries(folder: string): void {
  for (const name of listFolder(folder)) if (TEMPORARY.test(name)) remove(path.join(folder, name));
}

/** Returns a string that changes whenever the file is written or replaced. */
export function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = fs.statSync(file);
    return `${ino}:${size}:${mtimeMs}:${ctimeMs}`;
  } catch (error) {
    return codeOf(error) ?? 'unreadable';
  }
}
