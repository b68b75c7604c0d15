import { crc32, inflateRawSync } from 'node:zlib';
import { Reader } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';

const END_OF_DIRECTORY = Buffer.from('PK\x05\x06');
const STORED = 0;

export function isArchive(bytes: Buffer): boolean {
  return ['Cr24', 'PK\x03\x04'].includes(bytes.toString('latin1', 0, 4));
}

function damaged(problem: string): InputError {
  return new InputError(`the archive is damaged: ${problem}`);
}

/** Returns `length` bytes from `offset`, and throws if they are outside the archive. */
function slice(bytes: Buffer, offset: number, length: number): Buffer {
  const reader = new Reader(bytes, damaged);
  reader.take(offset < 0 ? Infinity : offset);
  return reader.take(length);
}

function inflate(packed: Buffer): Buffer {
  try {
    return inflateRawSync(packed, { maxOutputLength: LIMITS.inputBytes });
  } catch {
    throw damaged('a file in it cannot be decompressed, or is too large');
  }
}

/** Extracts one file from a ZIP archive, or from a Chrome CRX: a ZIP after a header, whose signature is ignored. */
export function unpack(archive: Buffer, name: string): Buffer | undefined {
  // The offsets below are those of the ZIP format's end record, central directory entry and local file header.
  const endAt = archive.lastIndexOf(END_OF_DIRECTORY);
  const end = slice(archive, endAt, 22);
  let at = endAt - end.readUInt32LE(12);
  const start = at - end.readUInt32LE(16);
  for (let left = end.readUInt16LE(10); left > 0; left--) {
    const entry = slice(archive, at, 46);
    const nameLength = entry.readUInt16LE(28);
    const found = slice(archive, at + 46, nameLength).toString();
    at += 46 + nameLength + entry.readUInt16LE(30) + entry.readUInt16LE(32);
    if (found !== name) continue;
    const localAt = start + entry.readUInt32LE(42);
    const local = slice(archive, localAt, 30);
    const dataAt = localAt + 30 + local.readUInt16LE(26) + local.readUInt16LE(28);
    const packed = slice(archive, dataAt, entry.readUInt32LE(20));
    const content = entry.readUInt16LE(10) === STORED ? packed : inflate(packed);
    if (crc32(content) !== entry.readUInt32LE(16)) throw damaged('a checksum is wrong');
    return content;
  }
  return undefined;
}
