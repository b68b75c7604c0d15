import { hash as nativeHash } from 'node:crypto';

export const DIGEST_BYTES = 48;

declare const digest: unique symbol;

/** A SHA-384 value in lower-case hex. `Kind` makes the compiler tell one kind of id from another. */
export type Digest<Kind extends string = string> = string & { readonly [digest]: Kind };

/** A hash input. A digest is hashed as its 48 bytes, and a number as 8 big-endian bytes. Encode text with `utf8`. */
export type Field = Digest | Uint8Array | number;

const scratch = Buffer.allocUnsafeSlow(4096);

/** Slices of `scratch` by length, cached so that hashing a small input allocates no buffer. */
const slices = new Map<number, Buffer>();

function bufferOf(size: number): Buffer {
  if (size > scratch.length) return Buffer.allocUnsafe(size);
  return slices.get(size) ?? slices.set(size, scratch.subarray(0, size)).get(size)!;
}

export function utf8(text: string): Uint8Array {
  return Buffer.from(text);
}

function lengthOf(field: Field): number {
  if (typeof field === 'string') return DIGEST_BYTES;
  return typeof field === 'number' ? 8 : field.length;
}

/** The protocol's `H(label, f…)`: SHA-384 of an ASCII label and the fields, each prefixed by its 4-byte length. */
export function hash<D extends Digest = Digest>(label: string, fields: readonly Field[]): D {
  let size = 4 + label.length;
  for (const field of fields) size += 4 + lengthOf(field);
  const out = bufferOf(size);

  let at = out.writeUInt32BE(label.length, 0);
  for (let i = 0; i < label.length; i++) out[at++] = label.charCodeAt(i);
  for (const field of fields) {
    const length = lengthOf(field);
    at = out.writeUInt32BE(length, at);
    if (typeof field === 'number') {
      if (!Number.isSafeInteger(field) || field < 0)
        throw new RangeError(`${field} is not an unsigned integer`);
      out.writeUInt32BE(field % 2 ** 32, out.writeUInt32BE(Math.floor(field / 2 ** 32), at));
    } else if (typeof field !== 'string') out.set(field, at);
    else if (field.length !== 2 * length || out.write(field, at, length, 'hex') !== length) {
      throw new TypeError('a digest must be 96 hex digits');
    }
    at += length;
  }
  return nativeHash('sha384', out, 'hex') as D;
}
