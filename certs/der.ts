import { asBuffer } from '../shared/base/bytes.js';
import { InputError } from '../shared/base/errors.js';

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
} as const;

const CONSTRUCTED = 0x20;
const MAX_NESTING = 32;
const MAX_CHILDREN = 2_000_000;
const TRUNCATED = 'the ASN.1 data is truncated';

/** The tag byte of a context-specific `[n]` that contains other elements. */
export function explicit(n: number): number {
  return 0xa0 + n;
}

/** The tag byte of `[n] IMPLICIT` on a primitive type. */
export function implicit(n: number): number {
  return 0x80 + n;
}

export function malformed(problem: string): never {
  throw new InputError(problem);
}

/**
 * One ASN.1 element, which points into the original bytes. Identities and signatures cover those exact bytes,
 * so nothing is ever re-encoded. Lengths must be DER unless `ber` is set, as PKCS#7 and PKCS#12 require.
 */
export class Element {
  readonly tag: number;
  readonly #source: Buffer;
  readonly #ber: boolean;
  readonly #depth: number;
  readonly #start: number;
  readonly #contentStart: number;
  readonly #contentEnd: number;
  readonly #end: number;

  private constructor(source: Buffer, start: number, limit: number, ber: boolean, depth: number) {
    if (depth > MAX_NESTING) malformed('the ASN.1 data is nested too deeply');
    if (start + 2 > limit) malformed(TRUNCATED);
    this.tag = source[start]!;
    if ((this.tag & 0x1f) === 0x1f) malformed('an ASN.1 tag is out of range');
    this.#source = source;
    this.#ber = ber;
    this.#depth = depth;
    this.#start = start;

    const first = source[start + 1]!;
    const width = first > 0x80 ? first - 0x80 : 0;
    if (width > 4) malformed('an ASN.1 length is out of range');
    this.#contentStart = start + 2 + width;
    if (this.#contentStart > limit) malformed(TRUNCATED);
    if (first === 0x80) {
      if (!ber || !(this.tag & CONSTRUCTED))
        malformed('an ASN.1 length is indefinite, which is not allowed here');
      let at = this.#contentStart;
      while (source[at] !== 0 || source[at + 1] !== 0)
        at = new Element(source, at, limit, ber, depth + 1).#end;
      this.#contentEnd = at;
      this.#end = at + 2;
    } else {
      const length = width > 0 ? source.readUIntBE(start + 2, width) : first;
      if (!ber && width > 0 && (length < 0x80 || source[start + 2] === 0))
        malformed('an ASN.1 length is not in the shortest form, as DER requires');
      this.#contentEnd = this.#contentStart + length;
      this.#end = this.#contentEnd;
    }
    if (this.#end > limit) malformed(TRUNCATED);
  }

  /** Parses the element at the start of `bytes`, and ignores whatever follows it. */
  static first(bytes: Uint8Array, ber = false): Element {
    return new Element(asBuffer(bytes), 0, bytes.length, ber, 0);
  }

  /** Parses `bytes` as exactly one element. */
  static parse(bytes: Uint8Array, ber = false): Element {
    const element = Element.first(bytes, ber);
    return element.#end === bytes.length ? element : malformed('stray bytes follow the ASN.1 data');
  }

  get bytes(): Buffer {
    return this.#source.subarray(this.#start, this.#end);
  }

  get content(): Buffer {
    return this.#source.subarray(this.#contentStart, this.#contentEnd);
  }

  expect(tag: number): this {
    return this.tag === tag ? this : malformed(`expected ASN.1 tag ${tag}, but found tag ${this.tag}`);
  }

  children(tag: number = TAG.sequence): Element[] {
    this.expect(tag);
    const children: Element[] = [];
    for (let at = this.#contentStart; at < this.#contentEnd; at = children.at(-1)!.#end) {
      children.push(new Element(this.#source, at, this.#contentEnd, this.#ber, this.#depth + 1));
      if (children.length > MAX_CHILDREN) malformed('an ASN.1 list is too long');
    }
    return children;
  }

  /** The children of a `SEQUENCE SIZE (1..MAX) OF`. */
  nonEmpty(tag: number = TAG.sequence): Element[] {
    const children = this.children(tag);
    return children.length > 0 ? children : malformed('an ASN.1 list that needs an entry is empty');
  }

  fields(tag: number = TAG.sequence): Fields {
    return new Fields(this.children(tag));
  }

  /** The one element inside an explicit tag. */
  inner(): Element {
    const fields = this.fields(this.tag);
    return fields.last(fields.next());
  }

  octets(tag: number = TAG.octetString): Buffer {
    if (!this.#ber || this.tag !== (tag | CONSTRUCTED)) return this.expect(tag).content;
    return Buffer.concat(this.children(this.tag).map((piece) => piece.octets()));
  }

  boolean(tag: number = TAG.boolean): boolean {
    const { content } = this.expect(tag);
    return content.length === 1 ? content[0] !== 0 : malformed('an ASN.1 boolean is malformed');
  }

  /** A non-negative integer. Values beyond 48 bits read as `Infinity`. */
  natural(tag: number = TAG.integer): number {
    const { content } = this.expect(tag);
    if (content.length === 0 || content[0]! >= 0x80) malformed('an ASN.1 integer is empty or negative');
    return content.length > 6 ? Infinity : content.readUIntBE(0, content.length);
  }

  /** The content of a BIT STRING, which must have no unused bits. */
  bitBytes(): Buffer {
    const { content } = this.expect(TAG.bitString);
    return content[0] === 0 ? content.subarray(1) : malformed('an ASN.1 bit string has unused bits');
  }

  oid(): string {
    this.expect(TAG.oid);
    const source = this.#source;
    const end = this.#contentEnd;
    if (end === this.#contentStart || end - this.#contentStart > 128 || source[end - 1]! >= 0x80) {
      malformed('an object identifier is malformed');
    }
    let text = '';
    let arc: number | bigint = 0;
    for (let at = this.#contentStart; at < end; at++) {
      const byte = source[at]!;
      if (arc === 0 && byte === 0x80) malformed('an object identifier is not in the shortest form');
      arc =
        typeof arc === 'number' && arc < 2 ** 45
          ? arc * 128 + (byte & 0x7f)
          : BigInt(arc) * 128n + BigInt(byte & 0x7f);
      if (byte >= 0x80) continue;
      if (text) text += `.${arc}`;
      else text = arc < 80 ? `${Math.floor(Number(arc) / 40)}.${Number(arc) % 40}` : `2.${BigInt(arc) - 80n}`;
      arc = 0;
    }
    return text;
  }

  /** Reads a UTCTime or GeneralizedTime (RFC 5280, 4.1.2.5). A fraction of a second, as in OCSP, is dropped. */
  time(): number {
    const text = this.#source.toString('latin1', this.#contentStart, this.#contentEnd);
    const century = text < '50' ? '20' : '19';
    if (this.tag !== TAG.utcTime) this.expect(TAG.generalizedTime);
    const full = this.tag === TAG.utcTime ? century + text : text;
    const [, year, month, day, hour, minute, second] =
      /^(\d{4})(\d\d)(\d\d)([01]\d|2[0-3])(\d\d)(\d\d)(?:\.\d+)?Z$/.exec(full) ?? [];
    const date = new Date(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`);
    return date.getUTCDate() === Number(day) ? date.getTime() : malformed('an ASN.1 time is malformed');
  }
}

export function encodeElement(tag: number, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

/** Encodes a non-negative INTEGER. */
export function encodeInteger(value: bigint): Buffer {
  const digits = value.toString(16);
  const bytes = Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
  return encodeElement(TAG.integer, Buffer.alloc(bytes[0]! >= 0x80 ? 1 : 0), bytes);
}

export function encodeOid(dotted: string): Buffer {
  const [first = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const bytes = [40 * first + second, ...rest].flatMap((arc) => {
    const digits = [arc & 0x7f];
    for (let high = arc >>> 7; high > 0; high >>>= 7) digits.unshift(0x80 | (high & 0x7f));
    return digits;
  });
  return encodeElement(TAG.oid, Buffer.from(bytes));
}

/** Reads the fields of a SEQUENCE in order. */
export class Fields {
  readonly #elements: readonly Element[];
  #index = 0;

  constructor(elements: readonly Element[]) {
    this.#elements = elements;
  }

  next(): Element {
    return this.#elements[this.#index++] ?? malformed('an ASN.1 field is missing');
  }

  /** Consumes and returns the next field if it has one of `tags`. With no `tags`, any field matches. */
  optional(...tags: number[]): Element | undefined {
    const element = this.#elements[this.#index];
    return element && (tags.length === 0 || tags.includes(element.tag)) ? this.next() : undefined;
  }

  /** Checks that every field has been read, and returns `value` unchanged. */
  last<T>(value: T): T {
    return this.#index === this.#elements.length ? value : malformed('there is an extra ASN.1 field');
  }
}

export interface Algorithm {
  readonly oid: string;
  readonly parameters: Element | undefined;
}

export function readAlgorithm(element: Element): Algorithm {
  const fields = element.fields();
  return fields.last({ oid: fields.next().oid(), parameters: fields.optional() });
}
