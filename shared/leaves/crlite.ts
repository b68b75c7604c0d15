import { hash } from 'node:crypto';
import { readOr } from '../base/errors.js';

// A reader for Mozilla's CRLite filters ("clubcards"), formats 3 and 4. A full filter and a delta have the same layout:
// the CT logs that it covers, a block for each issuer, and the bit columns of an approximate and an exact filter.

const ID_BYTES = 32;
const LOG_BYTES = ID_BYTES + 16;

/** A signed certificate timestamp, as a leaf embeds it. */
export interface Sct {
  readonly log: Buffer;
  readonly time: number;
}

export type FilterAnswer = 'revoked' | 'absent' | 'not-covered' | 'not-enrolled';

/** The values by which a filter looks up one leaf. The leaf is hashed once, and the hash is reused for every filter. */
export class FilterQuestion {
  /** The SHA-256 of the issuer's SubjectPublicKeyInfo. */
  readonly issuer: Buffer;
  /** The content bytes of the serial number's DER INTEGER, including any leading zero. */
  readonly serial: Buffer;
  readonly scts: readonly Sct[];
  readonly words: readonly number[];
  readonly position: bigint;

  constructor(issuer: Buffer, serial: Buffer, scts: readonly Sct[]) {
    const digest = hash('sha256', Buffer.concat([issuer, serial]), 'buffer');
    this.issuer = issuer;
    this.serial = serial;
    this.scts = scts;
    this.position = digest.readBigUInt64LE(24);
    this.words = Array.from({ length: 8 }, (_, i) => digest.readInt32LE(4 * i) | Number(i === 0));
  }
}

interface Column {
  readonly start: number;
  /** The column's length in 32-bit words. */
  readonly words: number;
}

/** One issuer's bit ranges in the approximate and exact filters. `rank` is the number of approximate columns. */
interface Block {
  readonly approxSize: number;
  readonly approxStart: number;
  readonly exactSize: number;
  readonly exactStart: number;
  readonly rank: number;
  readonly inverted: boolean;
}

/** The size of an issuer's block in each format, if the block lists no serial numbers as exceptions. */
const ISSUER_BYTES = { 3: 89, 4: 52 };
const MAX_COLUMNS = 255;

export function looksLikeFilter(bytes: Uint8Array): boolean {
  return bytes.length > 8 && (bytes[0] === 3 || bytes[0] === 4) && bytes[1] === 0;
}

/** The offsets of a filter's issuer blocks and columns. */
interface Layout {
  readonly issuerAt: (index: number) => number;
  /** The approximate filter's columns, followed by the exact filter's single column. */
  readonly columns: readonly Column[];
}

/** A CRLite filter, read in place. The constructor only locates its parts, so call `check` on a newly received file. */
export class Filter {
  readonly version: 3 | 4;
  readonly logs: number;
  readonly issuers: number;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #error: (problem: string) => Error;
  readonly #logsStart: number;
  readonly #issuersStart: number;
  readonly #layout: Layout;
  #at = 2;

  constructor(bytes: Buffer, error: (problem: string) => Error) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#error = error;
    if (!looksLikeFilter(bytes)) throw error('it is not a CRLite filter in format 3 or 4');
    this.version = bytes[0] as 3 | 4;
    this.logs = this.#count(2, LOG_BYTES);
    this.#logsStart = this.#skip(this.logs * LOG_BYTES);
    this.issuers = this.#count(4, ISSUER_BYTES[this.version]);
    this.#issuersStart = this.#at;
    this.#layout = this.#withoutExceptions() ?? this.#scanIssuers();
  }

  check(): this {
    const ids = Array.from({ length: this.logs }, (_, i) => this.#logsStart + i * LOG_BYTES);
    if (new Set(ids.map((at) => this.#bytes.toString('hex', at, at + ID_BYTES))).size < this.logs)
      throw this.#error('a log is listed twice');
    if (this.#scanIssuers().columns[0]!.start !== this.#layout.columns[0]!.start)
      throw this.#error('its layout is ambiguous');
    return this;
  }

  #skip(length: number): number {
    const start = this.#at;
    if (length > this.#bytes.length - start) throw this.#error('it is truncated');
    this.#at = start + length;
    return start;
  }

  /** Reads an integer: `width` big-endian bytes in format 4, and always eight little-endian bytes in format 3. */
  #number(width: 1 | 2 | 4): number {
    const view = this.#view;
    if (this.version === 3) {
      const at = this.#skip(8);
      return view.getUint32(at, true) + 2 ** 32 * view.getUint32(at + 4, true);
    }
    const at = this.#skip(width);
    if (width === 1) return view.getUint8(at);
    return width === 2 ? view.getUint16(at) : view.getUint32(at);
  }

  #count(width: 1 | 2 | 4, leastBytesEach: number): number {
    const count = this.#number(width);
    if (count * leastBytesEach > this.#bytes.length - this.#at) throw this.#error('it is truncated');
    return count;
  }

  /** Compares two 32-byte ids. The first two bytes nearly always differ, and are far cheaper to compare. */
  #compare(at: number, other: Buffer, otherAt: number): number {
    const first = this.#bytes[at]! - other[otherAt]! || this.#bytes[at + 1]! - other[otherAt + 1]!;
    return first || this.#bytes.compare(other, otherAt, otherAt + ID_BYTES, at, at + ID_BYTES);
  }

  /** The fast way to find the layout: if no issuer has exceptions, all blocks are the same size and need no scan. */
  #withoutExceptions(): Layout | undefined {
    const size = ISSUER_BYTES[this.version];
    const first = this.#issuersStart + (this.version === 3 ? 8 : 0);
    this.#at = this.#issuersStart + this.issuers * size;
    const columns = readOr(undefined, () => this.#readColumns(), Error);
    return columns && { issuerAt: (index) => first + index * size, columns };
  }

  #scanIssuers(): Layout {
    const offsets = new Uint32Array(this.issuers);
    let highestRank = 0;
    this.#at = this.#issuersStart;
    for (let i = 0; i < offsets.length; i++) {
      if (this.version === 3 && this.#number(1) !== ID_BYTES)
        throw this.#error("an issuer's id is not 32 bytes");
      const at = this.#skip(ID_BYTES);
      offsets[i] = at;
      if (i > 0 && this.#compare(offsets[i - 1]!, this.#bytes, at) >= 0)
        throw this.#error('an issuer is listed twice or out of order');
      highestRank = Math.max(highestRank, this.#blockAt(at).rank);
      for (let left = this.#count(2, 1); left > 0; left--) this.#skip(this.#number(1));
    }
    const columns = this.#readColumns();
    if (highestRank >= columns.length) throw this.#error("an issuer's rank exceeds the number of columns");
    return { issuerAt: (index) => offsets[index]!, columns };
  }

  #readColumns(): Column[] {
    const columns: Column[] = [];
    for (let left = this.#count(1, 4); left >= 0; left--) {
      if (columns.length > MAX_COLUMNS) throw this.#error(`it has more than ${MAX_COLUMNS} columns`);
      const words = this.#count(4, 8);
      columns.push({ start: this.#skip(8 * words), words: 2 * words });
    }
    if (this.#at < this.#bytes.length) throw this.#error('extra bytes follow its end');
    return columns;
  }

  /** Reads the issuer block at an offset, and leaves the cursor at that issuer's list of exceptions. */
  #blockAt(issuer: number): Block {
    this.#at = issuer + ID_BYTES;
    const approxSize = this.#number(4);
    // Format 3 stores the exact filter's size before the rank, and format 4 stores it later.
    const format3Size = this.version === 3 ? this.#number(4) : undefined;
    const rank = this.#number(1);
    const approxStart = this.#number(4);
    const exactSize = format3Size ?? this.#number(4);
    const exactStart = this.#number(4);
    if (Math.max(approxSize, approxStart, exactSize, exactStart) >= 2 ** 40)
      throw this.#error('a number is out of range');
    const flag = this.#bytes[this.#skip(1)]!;
    if (flag > 1) throw this.#error('an invert flag is neither 0 nor 1');
    return { approxSize, approxStart, exactSize, exactStart, rank, inverted: flag === 1 };
  }

  #findIssuer(id: Buffer): number | undefined {
    for (let low = 0, high = this.issuers; low < high;) {
      const middle = (low + high) >>> 1;
      const at = this.#layout.issuerAt(middle);
      const order = this.#compare(at, id, 0);
      if (order === 0) return at;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  #covers({ log, time }: Sct): boolean {
    const view = this.#view;
    const littleEndian = this.version === 3;
    const prefix = log.readInt32BE();
    for (let at = this.#logsStart, left = this.logs; left > 0; at += LOG_BYTES, left--) {
      if (view.getInt32(at) !== prefix || this.#compare(at, log, 0) !== 0) continue;
      return (
        view.getBigUint64(at + ID_BYTES, littleEndian) <= time &&
        time <= view.getBigUint64(at + ID_BYTES + 8, littleEndian)
      );
    }
    return false;
  }

  /** Reads 32 bits of a column, or 0 past its end. Format 4's big-endian 64-bit words have their halves swapped. */
  #word({ start, words }: Column, index: number): number {
    if (index >= words) return 0;
    return this.version === 3
      ? this.#view.getInt32(start + 4 * index, true)
      : this.#view.getInt32(start + 4 * (index ^ 1));
  }

  /** Whether the dot product of the leaf's hash and the column's 256 bits from `firstBit` is 0 modulo 2. */
  #isEven(column: Column, firstBit: number, { words }: FilterQuestion): boolean {
    const first = Math.floor(firstBit / 32);
    const shift = firstBit % 32;
    let sum = 0;
    for (let i = 0; i < words.length; i++) {
      const high = shift === 0 ? 0 : this.#word(column, first + i + 1) << (32 - shift);
      sum ^= words[i]! & ((this.#word(column, first + i) >>> shift) | high);
    }
    for (let half = 16; half > 0; half >>= 1) sum ^= sum >>> half;
    return (sum & 1) === 0;
  }

  #isHit({ approxSize, approxStart, exactSize, exactStart, rank }: Block, question: FilterQuestion): boolean {
    if (approxSize === 0) return false;
    const { position, serial } = question;
    const { columns } = this.#layout;
    if (rank >= columns.length) throw this.#error("an issuer's rank exceeds the number of columns");
    const firstBit = approxStart + Number(position % BigInt(approxSize));
    for (let i = 0; i < rank; i++) if (!this.#isEven(columns[i]!, firstBit, question)) return false;
    if (!this.#isEven(columns.at(-1)!, exactStart + Number(position % BigInt(exactSize || 1)), question))
      return false;
    for (let left = this.#number(2); left > 0; left--)
      if (this.#bytes.subarray(this.#skip(this.#number(1)), this.#at).equals(serial)) return false;
    return true;
  }

  /** Looks up a leaf. Validate the leaf first, because a serial number that was never issued often reads as revoked. */
  ask(question: FilterQuestion): FilterAnswer {
    if (!question.scts.some((sct) => this.#covers(sct))) return 'not-covered';
    const issuer = this.#findIssuer(question.issuer);
    if (issuer === undefined) return 'not-enrolled';
    const block = this.#blockAt(issuer);
    return this.#isHit(block, question) === block.inverted ? 'absent' : 'revoked';
  }
}
