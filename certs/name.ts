import { isUtf8 } from 'node:buffer';
import { printable } from '../shared/text.js';
import { type Element, TAG } from './der.js';

const COMMON_NAME = '2.5.4.3';
const ORGANIZATION = '2.5.4.10';
const UNIT = '2.5.4.11';
const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';

interface Attribute {
  readonly type: string;
  /** Undefined for a value that is not a well-formed string. */
  readonly text: string | undefined;
  readonly value: Element;
}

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
      return points.every((point) => point <= 0x10ffff) ? points.map((point) => String.fromCodePoint(point)).join('') : undefined;
    }
    default:
      return undefined;
  }
}

/** RFC 5280, 7.1, as browsers and OpenSSL apply it: string type, ASCII case and runs of spaces do not count. */
function comparable({ type, text, value }: Attribute): string {
  if (text === undefined) return `${type}#${value.bytes.toString('hex')}`;
  const folded = text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  return type + JSON.stringify(folded.replace(/ +/g, ' ').replace(/^ | $/g, ''));
}

/** An X.501 distinguished name. */
export class Name {
  readonly der: Buffer;
  readonly #rdns: readonly (readonly Attribute[])[];
  #key: string | undefined;

  constructor(element: Element) {
    this.der = element.bytes;
    this.#rdns = element.children().map((rdn) =>
      rdn.nonEmpty(TAG.set).map((attribute) => {
        const fields = attribute.fields();
        const [type, value] = [fields.next().oid(), fields.next()];
        return fields.last({ type, value, text: decodeString(value) });
      }),
    );
  }

  /** Equal for names that match. The key of a name begins with the key of each name above it. */
  get key(): string {
    return (this.#key ??= this.#rdns.map((rdn) => `${rdn.map(comparable).sort().join('+')}\n`).join(''));
  }

  get isEmpty(): boolean {
    return this.#rdns.length === 0;
  }

  #values(type: string): string[] {
    return this.#rdns.flat().flatMap((attribute) => (attribute.type === type ? (attribute.text ?? '') : []));
  }

  get emails(): string[] {
    return this.#values(EMAIL_ADDRESS);
  }

  /** A short label that is safe to print. */
  get label(): string {
    const text = [COMMON_NAME, UNIT, ORGANIZATION].map((type) => this.#values(type).at(-1)).find(Boolean);
    return printable(text ?? this.#rdns.at(-1)?.[0]?.text ?? '(no name)', 120);
  }
}
