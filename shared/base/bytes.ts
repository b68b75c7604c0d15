import { type Digest, DIGEST_BYTES } from './hash.js';
import { LATEST_TIME } from './time.js';

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

/** A cursor over untrusted bytes. Every length is checked against the remaining bytes before it is used. */
export class Reader {
  readonly #bytes: Buffer;
  readonly #error: (problem: string) => Error;
  #offset = 0;

  constructor(bytes: Uint8Array, error: (problem: string) => Error) {
    this.#bytes = asBuffer(bytes);
    this.#error = error;
  }

  get offset(): number {
    return this.#offset;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  fail(problem: string): never {
    throw this.#error(problem);
  }

  #advance(length: number): number {
    if (length > this.remaining) this.fail('it is truncated');
    this.#offset += length;
    return this.#offset - length;
  }

  take(length: number): Buffer {
    return this.#bytes.subarray(this.#advance(length), this.#offset);
  }

  /** Reads a big-endian integer of `width` bytes. */
  uint(width: number): number {
    return this.#bytes.readUIntBE(this.#advance(width), width);
  }

  hex(length: number): string {
    return this.#bytes.toString('hex', this.#advance(length), this.#offset);
  }

  digest<D extends Digest = Digest>(): D {
    return this.hex(DIGEST_BYTES) as D;
  }

  /** Reads an unsigned LEB128 integer. Only the shortest encoding is accepted, so each value has one form. */
  varint(): number {
    let value = 0;
    for (let scale = 1; scale <= 2 ** 49; scale *= 128) {
      const byte = this.uint(1);
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      if (byte === 0 && scale > 1) this.fail('a number is padded with extra bytes');
      if (Number.isSafeInteger(value)) return value;
    }
    return this.fail('a number is too large');
  }

  time(): number {
    const time = this.varint();
    return time <= LATEST_TIME ? time : this.fail('a time is out of range');
  }

  flag(): boolean {
    return this.oneOf([false, true], 'flag');
  }

  /** Reads an index and returns that element of `choices`. `what` names the field in the error message. */
  oneOf<T>(choices: readonly T[], what: string): T {
    const index = this.varint();
    return index < choices.length ? (choices[index] as T) : this.fail(`${what} ${index} is unknown`);
  }

  blob(): Buffer {
    return this.take(this.varint());
  }

  /** Reads a name. Only printable ASCII is accepted, so a name cannot carry a control character. */
  text(): string {
    const text = this.blob().toString('latin1');
    return /^[ -~]{0,255}$/.test(text) ? text : this.fail('a name is too long or not printable ASCII');
  }

  /** Reads a count and that many items. Each item is at least one byte, so the input's size bounds the count. */
  list<T>(item: () => T): T[] {
    const length = this.varint();
    if (length > this.remaining) this.fail('a list claims more items than there are bytes left');
    const items: T[] = [];
    while (items.length < length) items.push(item());
    return items;
  }

  end(): void {
    if (this.remaining > 0) this.fail(`${this.remaining} bytes follow its end`);
  }
}

/** Builds a buffer in the encodings that `Reader` reads. */
export class Writer {
  #bytes = Buffer.alloc(256);
  #length = 0;

  #advance(length: number): number {
    if (this.#length + length > this.#bytes.length) {
      this.#bytes = Buffer.concat([this.#bytes], 2 * (this.#length + length));
    }
    this.#length += length;
    return this.#length - length;
  }

  bytes(bytes: Uint8Array): this {
    const at = this.#advance(bytes.length);
    this.#bytes.set(bytes, at);
    return this;
  }

  uint(value: number, width: number): this {
    const at = this.#advance(width);
    this.#bytes.writeUIntBE(value, at, width);
    return this;
  }

  hex(hex: string): this {
    const at = this.#advance(hex.length / 2);
    this.#bytes.write(hex, at, 'hex');
    return this;
  }

  /** Like `hex`, but checks the format first. Use it for digests that come through the public API. */
  digest(digest: Digest): this {
    if (!/^[0-9a-f]{96}$/.test(digest)) throw new TypeError('a digest must be 96 lower-case hex digits');
    return this.hex(digest);
  }

  varint(value: number): this {
    if (!Number.isSafeInteger(value) || value < 0)
      throw new RangeError(`${value} is not an unsigned integer`);
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 128)) this.uint((rest % 128) | 0x80, 1);
    return this.uint(rest, 1);
  }

  flag(value: boolean): this {
    return this.varint(Number(value));
  }

  blob(bytes: Uint8Array): this {
    return this.varint(bytes.length).bytes(bytes);
  }

  text(text: string): this {
    return this.blob(Buffer.from(text));
  }

  list<T>(items: readonly T[], write: (item: T) => unknown): this {
    this.varint(items.length);
    for (const item of items) write(item);
    return this;
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }
}
