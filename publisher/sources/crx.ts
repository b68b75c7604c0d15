import { crc32, inflateRawSync } from 'node:zlib';
import { Reader } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

const END_OF_DIRECTORY = Buffer.from('PK\x05\x06');
const STORED = 0;

export function isPacked(bytes: Buffer): boolean {
  return ['Cr24', 'PK\x03\x04'].includes(bytes.toString('latin1', 0, 4));
}

function damaged(problem: string): InputError {
  return new InputError(`the archive is damaged: ${problem}`);
}

/** The next `length` bytes at `offset`. */
function record(bytes: Buffer, offset: number, length: number): Buffer {
  const reader = new Reader(bytes, damaged);
  reader.take(offset < 0 ? Infinity : offset);
  return reader.take(length);
}

function inflate(packed: Buffer): Buffer {
  try {
    return inflateRawSync(packed, { maxOutputLength: LIMITS.inputBytes });
  } catch {
    throw damaged('it does not unpack, or is too large');
  }
}

/** One file of a ZIP archive. Chrome's CRX is one behind a header, whose signature is not checked. */
export function unpack(archive: Buffer, name: string): Buffer | undefined {
  const endAt = archive.lastIndexOf(END_OF_DIRECTORY);
  const end = record(archive, endAt, 22);
  let at = endAt - end.readUInt32LE(12);
  const start = at - end.readUInt32LE(16);
  for (let left = end.readUInt16LE(10); left > 0; left--) {
    const entry = record(archive, at, 46);
    const found = record(archive, at + 46, entry.readUInt16LE(28)).toString();
    at += 46 + entry.readUInt16LE(28) + entry.readUInt16LE(30) + entry.readUInt16LE(32);
    if (found !== name) continue;
    const localAt = start + entry.readUInt32LE(42);
    const local = record(archive, localAt, 30);
    const packed = record(
      archive,
      localAt + 30 + local.readUInt16LE(26) + local.readUInt16LE(28),
      entry.readUInt32LE(20),
    );
    const content = entry.readUInt16LE(10) === STORED ? packed : inflate(packed);
    if (crc32(content) !== entry.readUInt32LE(16)) throw damaged('a checksum is wrong');
    return content;
  }
  return undefined;
}
