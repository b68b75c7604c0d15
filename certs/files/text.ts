import { isUtf8 } from 'node:buffer';

function utf16Order(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a byte order mark, the positions of the zero bytes in ASCII text show the order.
  const head = bytes.subarray(0, 8);
  const zerosAt = (parity: number): boolean =>
    head.length >= 4 && head.every((byte, i) => (byte === 0) === (i % 2 === parity));
  if (zerosAt(1)) return 'utf-16le';
  return zerosAt(0) ? 'utf-16be' : undefined;
}

/**
 * Decodes text as editors and spreadsheets save it, and normalizes line ends and spaces. Any legacy code page
 * is read as Latin-1: the data that we need is ASCII, so at worst a comment is garbled.
 */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes);
  const text = order
    ? new TextDecoder(order).decode(bytes)
    : bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const plain = text
    .replace(/\r\r?\n|\r/g, '\n')
    .replace(/\uFEFF|\u200B|\u00EF\u00BB\u00BF/g, '')
    .replace(/\u00A0/g, ' ');
  // DOS tools end a file with Ctrl-Z.
  return plain.endsWith('\u001A') ? plain.slice(0, -1) : plain;
}
