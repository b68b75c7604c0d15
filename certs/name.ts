import { isUtf8 } from 'node:buffer';
import { printable } from '../shared/base/text.js';
import { type Element, TAG } from './der.js';

const COMMON_NAME = '2.5.4.3';
const ORGANIZATION = '2.5.4.10';
const UNIT = '2.5.4.11';
const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

interface Attribute {
  readonly type: string;
  readonly value: Element;
}

/** Decodes any ASN.1 string type. Returns undefined if the value is not a well-formed string. */
function decodeString({ tag, content }: Element): string | undefined {
  switch (tag) {
    case 0x0c: // UTF8String
      return isUtf8(content) ? content.toString() : undefined;
    case 0x12: // NumericString
    case 0x13: // PrintableString
    case 0x14: // TeletexString
    case 0x16: // IA5String
    case 0x1a: // VisibleString
      return content.toString('latin1');
    case 0x1e: // BMPString
      return content.length % 2 === 0 ? Buffer.from(content).swap16().toString('utf16le') : undefined;
    case 0x1c: {
      // UniversalString
      if (content.length % 4 !== 0) return undefined;
      const points = Array.from({ length: content.length / 4 }, (_, i) => content.readUInt32BE(4 * i));
      return points.every((point) => point <= 0x10ffff)
        ? points.map((point) => String.fromCodePoint(point)).join('')
        : undefined;
    }
    default:
      return undefined;
  }
}

/** As in browsers and OpenSSL, names match regardless of string type, ASCII case and extra spaces (RFC 5280, 7.1). */
function normalize({ type, value }: Attribute): string {
  const text = decodeString(value);
  if (text === undefined) return `${type}#${value.bytes.toString('hex')}`;
  const folded = text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  return type + JSON.stringify(folded.replace(/ +/g, ' ').replace(/^ | $/g, ''));
}

function readRdns(name: Element): Attribute[][] {
  return name.children().map((rdn) =>
    rdn.nonEmpty(TAG.set).map((attribute) => {
      const fields = attribute.fields();
      return fields.last({ type: fields.next().oid(), value: fields.next() });
    }),
  );
}

/** An X.501 distinguished name. A publisher holds tens of thousands, so attributes are parsed on demand. */
export class Name {
  readonly isEmpty: boolean;
  readonly #element: Element;
  #key: string | undefined;

  constructor(element: Element) {
    this.isEmpty = readRdns(element).length === 0;
    this.#element = element;
  }

  get der(): Buffer {
    return this.#element.bytes;
  }

  /** The normalized name, for comparison. A name is in a subtree if this string starts with the subtree's. */
  get key(): string {
    this.#key ??= readRdns(this.#element)
      .map((rdn) => `${rdn.map(normalize).sort().join('+')}\n`)
      .join('');
    return this.#key;
  }

  get emails(): string[] {
    return this.#valuesOf(EMAIL_ADDRESS);
  }

  get commonNames(): string[] {
    return this.#valuesOf(COMMON_NAME);
  }

  #valuesOf(wanted: string): string[] {
    const attributes = readRdns(this.#element).flat();
    return attributes.flatMap(({ type, value }) => (type === wanted ? (decodeString(value) ?? '') : []));
  }

  /** A short label that is safe to print. */
  get label(): string {
    const attributes = readRdns(this.#element).flat();
    const preferred = [COMMON_NAME, UNIT, ORGANIZATION].map((wanted) =>
      attributes.findLast(({ type }) => type === wanted),
    );
    const chosen = preferred.find(Boolean) ?? attributes.at(-1);
    return printable((chosen && decodeString(chosen.value)) || '(no name)', 120);
  }
}
