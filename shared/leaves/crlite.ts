import { hash } from 'node:crypto';

// Mozilla's CRLite filters ("clubcards"), formats 3 and 4. A full filter and a delta have the same form.

const ID_BYTES = 32;
const LOG_BYTES = ID_BYTES + 16;

/** A signed certificate timestamp, as a leaf embeds it. */
export interface Sct {
  readonly log: Buffer;
  readonly time: number;
}

export type FilterAnswer = 'revoked' | 'absent' | 'not-covered' | 'not-enrolled';

/** One leaf as filters know it. The hash is the same for every file, so it is taken once. */
export class FilterQuestion {
  /** The SHA-256 of the issuer's SubjectPublicKeyInfo. */
  readonly issuer: Buffer;
  /** The content of the INTEGER, with any leading zero. */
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
  /** Of 32 bits. */
  readonly words: number;
}

interface Block {
  readonly aSize: number;
  readonly aStart: number;
  readonly eSize: number;
  readonly eStart: number;
  readonly rank: number;
  readonly inverted: boolean;
}

/** Bytes of an issuer's numbers, which stand between its id and its invert flag. */
const NUMBERS_BYTES = { 3: 40, 4: 17 };

export function looksLikeFilter(bytes: Uint8Array): boolean {
  return bytes.length > 8 && (bytes[0] === 3 || bytes[0] === 4) && bytes[1] === 0;
}

/** A filter, read in place. Opening it checks the layout and notes where each issuer is. */
export class Filter {
  readonly version: 3 | 4;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #error: (problem: string) => Error;
  readonly #logs: Uint32Array;
  readonly #issuers: Uint32Array;
  readonly #approximate: readonly Column[];
  readonly #exact: Column;
  #at = 2;
  #highestRank = 0;

  constructor(bytes: Buffer, error: (problem: string) => Error) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#error = error;
    if (!looksLikeFilter(bytes)) throw error('it is not a CRLite filter in format 3 or 4');
    this.version = bytes[0] as 3 | 4;
    this.#logs = this.#readLogs();
    this.#issuers = this.#readIssuers();
    this.#approximate = Array.from({ length: this.#count(1, 4) }, () => this.#readColumn());
    this.#exact = this.#readColumn();
    if (this.#highestRank > this.#approximate.length) throw error('a rank exceeds the number of columns');
    if (this.#at < bytes.length) throw error('bytes follow its end');
  }

  get issuers(): number {
    return this.#issuers.length;
  }

  get logs(): number {
    return this.#logs.length;
  }

  #skip(length: number): number {
    const start = this.#at;
    if (length > this.#bytes.length - start) throw this.#error('it is cut off');
    this.#at = start + length;
    return start;
  }

  /** `width` is that of format 4. In format 3 every number has eight bytes. */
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
    if (count * leastBytesEach > this.#bytes.length - this.#at) throw this.#error('it is cut off');
    return count;
  }

  /** Orders the ids at two places. Their first bytes nearly always decide, and are far cheaper to compare. */
  #compare(at: number, other: Buffer, otherAt: number): number {
    const first = this.#bytes[at]! - other[otherAt]! || this.#bytes[at + 1]! - other[otherAt + 1]!;
    return first || this.#bytes.compare(other, otherAt, otherAt + ID_BYTES, at, at + ID_BYTES);
  }

  /** Where each log is, in the order of their ids. */
  #readLogs(): Uint32Array {
    const logs = new Uint32Array(this.#count(2, LOG_BYTES));
    for (let i = 0; i < logs.length; i++) logs[i] = this.#skip(LOG_BYTES);
    logs.sort((a, b) => this.#compare(a, this.#bytes, b));
    for (let i = 1; i < logs.length; i++)
      if (this.#compare(logs[i - 1]!, this.#bytes, logs[i]!) === 0)
        throw this.#error('a log is listed twice');
    return logs;
  }

  #readIssuers(): Uint32Array {
    const [bytes, isOld] = [this.#bytes, this.version === 3];
    const length = ID_BYTES + NUMBERS_BYTES[this.version] + 1;
    const issuers = new Uint32Array(this.#count(4, length));
    for (let i = 0; i < issuers.length; i++) {
      if (isOld && this.#number(1) !== ID_BYTES) throw this.#error("an issuer's id is not 32 bytes");
      const at = (issuers[i] = this.#skip(length));
      if (i > 0 && this.#compare(issuers[i - 1]!, bytes, at) >= 0)
        throw this.#error('an issuer is listed twice or out of order');
      if (bytes[at + length - 1]! > 1) throw this.#error('an invert flag is neither 0 nor 1');
      const rank = isOld ? this.#blockAt(at).rank : bytes[at + ID_BYTES + 4]!;
      if (rank > this.#highestRank) this.#highestRank = rank;
      for (let left = this.#count(2, 1); left > 0; left--) this.#skip(this.#number(1));
    }
    return issuers;
  }

  #readColumn(): Column {
    const words = this.#count(4, 8);
    return { start: this.#skip(8 * words), words: 2 * words };
  }

  /** Leaves the cursor at the issuer's exceptions. */
  #blockAt(issuer: number): Block {
    this.#at = issuer + ID_BYTES;
    const aSize = this.#number(4);
    // The two formats order these differently.
    const early = this.version === 3 ? this.#number(4) : undefined;
    const rank = this.#number(1);
    const aStart = this.#number(4);
    const eSize = early ?? this.#number(4);
    const eStart = this.#number(4);
    if (Math.max(aSize, aStart, eSize, eStart) >= 2 ** 40) throw this.#error('a number is out of range');
    return { aSize, aStart, eSize, eStart, rank, inverted: this.#bytes[this.#skip(1)] === 1 };
  }

  #find(places: Uint32Array, id: Buffer): number | undefined {
    for (let low = 0, high = places.length; low < high;) {
      const middle = (low + high) >>> 1;
      const order = this.#compare(places[middle]!, id, 0);
      if (order === 0) return places[middle];
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  #covers({ log, time }: Sct): boolean {
    const at = this.#find(this.#logs, log);
    const bound = (offset: number): bigint => this.#view.getBigUint64(at! + offset, this.version === 3);
    return at !== undefined && bound(ID_BYTES) <= time && time <= bound(ID_BYTES + 8);
  }

  /** Bits past the end of a column are 0. A big-endian 64-bit word has its halves the other way round. */
  #word({ start, words }: Column, index: number): number {
    if (index >= words) return 0;
    return this.version === 3
      ? this.#view.getInt32(start + 4 * index, true)
      : this.#view.getInt32(start + 4 * (index ^ 1));
  }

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

  #isHit({ aSize, aStart, eSize, eStart, rank }: Block, question: FilterQuestion): boolean {
    if (aSize === 0) return false;
    const { position, serial } = question;
    const firstBit = aStart + Number(position % BigInt(aSize));
    for (let i = 0; i < rank; i++) if (!this.#isEven(this.#approximate[i]!, firstBit, question)) return false;
    if (!this.#isEven(this.#exact, eStart + Number(position % BigInt(eSize || 1)), question)) return false;
    for (let left = this.#number(2); left > 0; left--)
      if (this.#bytes.subarray(this.#skip(this.#number(1)), this.#at).equals(serial)) return false;
    return true;
  }

  /** The answer means something only for a leaf that has been validated: invented serials often read as revoked. */
  ask(question: FilterQuestion): FilterAnswer {
    if (!question.scts.some((sct) => this.#covers(sct))) return 'not-covered';
    const issuer = this.#find(this.#issuers, question.issuer);
    if (issuer === undefined) return 'not-enrolled';
    const block = this.#blockAt(issuer);
    return this.#isHit(block, question) === block.inverted ? 'absent' : 'revoked';
  }
}
