import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, InputError, messageOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { grouped } from '../base/text.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file or folder',
  ENOTDIR: 'part of the path is a file, not a folder',
  EEXIST: 'a file with that name already exists',
  EISDIR: 'it is a folder, not a file',
  EACCES: 'permission denied',
  ENOSPC: 'the disk is full',
  EFBIG: 'the file would be larger than this process may write',
  EROFS: 'the file system is read-only',
};

const TEMPORARY = /^\..*\.[0-9a-f]{12}\.tmp$/;

export class FileTooLarge extends InputError {}

function causeOf(error: unknown): string {
  return CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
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

export function writing<T>(file: string, write: () => T): T {
  try {
    return write();
  } catch (error) {
    throw new InputError(`cannot write ${file}: ${causeOf(error)}`, 'write-failed', { cause: error });
  }
}

/** Reads a file of at most `maxBytes`. It reads in pieces, because a pipe or a device reports no size in advance. */
export function readFile(file: string, maxBytes: number = LIMITS.inputBytes): Buffer {
  return reading(file, () => {
    const descriptor = fs.openSync(file, 'r');
    try {
      const pieces: Buffer[] = [];
      let total = 0;
      let expected = fs.fstatSync(descriptor).size;
      while (total + expected <= maxBytes) {
        const piece = Buffer.allocUnsafe(expected || 4096);
        const length = fs.readSync(descriptor, piece);
        if (length === 0) return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
        pieces.push(piece.subarray(0, length));
        total += length;
        expected = 0;
      }
      throw new FileTooLarge(`${file}: larger than the limit of ${grouped(maxBytes)} bytes`);
    } finally {
      fs.closeSync(descriptor);
    }
  });
}

export function readIfPresent(file: string, maxBytes?: number): Buffer | undefined {
  try {
    return readFile(file, maxBytes);
  } catch (error) {
    if (error instanceof InputError && codeOf(error.cause) === 'ENOENT') return undefined;
    throw error;
  }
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

function flushFolder(folder: string): void {
  if (process.platform === 'win32') return;
  const descriptor = fs.openSync(folder, 'r');
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Replaces `file` atomically and flushes it to disk, so that a crash leaves either the old content or the new. */
export function writeAtomically(file: string, content: Uint8Array | string, modified?: Date): void {
  const folder = path.dirname(file);
  const temporary = path.join(folder, `.${path.basename(file)}.${randomBytes(6).toString('hex')}.tmp`);
  writing(file, () => {
    const descriptor = fs.openSync(temporary, 'wx');
    try {
      try {
        fs.writeFileSync(descriptor, content);
        if (modified) fs.futimesSync(descriptor, modified, modified);
        fs.fsyncSync(descriptor);
      } finally {
        fs.closeSync(descriptor);
      }
      fs.renameSync(temporary, file);
    } catch (error) {
      fs.rmSync(temporary, { force: true });
      throw error;
    }
    flushFolder(folder);
  });
}

export function writeIfChanged(file: string, content: Uint8Array): void {
  if (!readIfPresent(file)?.equals(content)) writeAtomically(file, content);
}

/** Writes a file that must not exist yet, such as a private key. */
export function writeNew(file: string, content: string, mode = 0o644): void {
  writing(file, () => fs.writeFileSync(file, content, { flag: 'wx', mode, flush: true }));
}

/** Removes temporary files left by interrupted writes. The caller must hold the folder's lock. */
export function removeTemporaries(folder: string): void {
  for (const name of listFolder(folder))
    if (TEMPORARY.test(name)) fs.rmSync(path.join(folder, name), { force: true });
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
