import { hash } from 'node:crypto';
import type { Certificate } from '../../certs/certificate.js';
import { parseFingerprint } from '../../certs/files/certificates.js';
import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';

/** One certificate that a file names. `place` is its line or row, for messages. */
export interface ListEntry {
  readonly fingerprint: string;
  readonly place: string;
  /** Present if the file holds the certificate itself. */
  readonly certificate?: Certificate;
}

/** Twelve or more bytes in hex. Separated bytes must all have one case, so that "CA" in "… 8d CA 2" is not a byte. */
const HEX_RUN = new RegExp(
  String.raw`(?<![\p{L}\p{N}])(?:0x)?(?:[0-9a-fA-F]{24,}|` +
    String.raw`[0-9a-f]{2}([: -])(?:[0-9a-f]{2}\1){10,}[0-9a-f]{2}|` +
    String.raw`[0-9A-F]{2}([: -])(?:[0-9A-F]{2}\2){10,}[0-9A-F]{2})(?![\p{L}\p{N}])`,
  'gu',
);

const OTHER_FORMAT = /"(issuerName|serialNumber|pubKeyHash)"\s*:|revocation status/i;

function digitsOf(text: string): string {
  return text.replace(/^0x|[\s:-]/g, '').toLowerCase();
}

/** `#` begins a comment at the start of a line or after a fingerprint, but not in "CA #2: …". */
function withoutComment(line: string): string {
  const [before = ''] = line.split('#', 1);
  return !/\w/.test(before) || parseFingerprint(before) || before.search(HEX_RUN) >= 0 ? before : line;
}

/** The fingerprints on a line. Undefined if it has other long hex, which may be a damaged fingerprint. */
function readLine(written: string, isIgnored: (hex: string) => boolean): string[] | undefined {
  const line =
    parseFingerprint(written.replace(/[,;]/g, ' ')) ??
    written.replace(/[^ ,;"]{64,}/g, (word) => parseFingerprint(word) ?? word);
  const runs = (line.match(HEX_RUN) ?? []).map(digitsOf).filter((hex) => !isIgnored(hex));
  const rest = digitsOf(line.replace(HEX_RUN, '|')).match(/[0-9a-f]{24,}/g) ?? [];
  return runs.every((hex) => hex.length === 64) && rest.every(isIgnored) ? runs : undefined;
}

/** A heading has words and perhaps a date, but nothing that could be a serial number or a digest. */
function isHeading(line: string): boolean {
  return (
    /[g-z]{2}/i.test(line) &&
    !/\S{32}|\d{5}|\b(?=\w*\d)(?=\w*[a-f])[0-9a-f]{4,}\b|(\b[0-9a-f]{2}[: ]){4}/i.test(line)
  );
}

function notAFingerprint(index: number, line: string): InputError {
  return new InputError(
    `line ${index + 1}: ${quoted(line)} is not a SHA-256 fingerprint (64 hex digits); put "#" before a note`,
  );
}

function linesOf(text: string): [number, string][] {
  const lines = text.split('\n').map((line) => withoutComment(line).replace(/\s+/g, ' ').trim());
  return [...lines.entries()].filter(([, line]) => /[^ ,;"]/.test(line));
}

function entriesAt(index: number, fingerprints: readonly string[]): ListEntry[] {
  return fingerprints.map((fingerprint) => ({ fingerprint, place: `line ${index + 1}` }));
}

/** Reads a list of fingerprints. Each line may have a note or a `#` comment, and the first may be a heading. */
export function readFingerprintList(text: string): ListEntry[] {
  const lines = linesOf(text);
  return lines.flatMap(([index, line], position) => {
    const found = readLine(line, () => false);
    const mayBeHeading = position === 0 && lines.length > 1 && isHeading(line);
    if (!found || (found.length === 0 && !mayBeHeading)) throw notAFingerprint(index, line);
    return entriesAt(index, found);
  });
}

/**
 * The fingerprints in free text: around PEM blocks, or above a table. Tools such as OpenSSL print the fields
 * and digests of the DER `objects` there, so hex that comes from those objects is ignored.
 */
export function readFingerprintsAround(text: string, objects: readonly Buffer[]): ListEntry[] {
  const digests = (der: Buffer): string[] =>
    ['md5', 'sha1', 'sha384', 'sha512'].map((name) => hash(name, der));
  const dump = objects.flatMap((der) => [...digests(der), der.toString('hex')]).join();
  let position = 0;
  // Tools print fields in the order of their bytes, so searching from the last match keeps a long dump fast.
  const isIgnored = (hex: string): boolean => {
    const next = dump.indexOf(hex, position);
    const found = next < 0 ? dump.lastIndexOf(hex, position) : next;
    if (found >= 0) position = found;
    return found >= 0;
  };
  return linesOf(text).flatMap(([index, line]) => {
    if (OTHER_FORMAT.test(line))
      throw new InputError(
        `line ${index + 1}: a list in a different format begins here; put it in a file of its own`,
      );
    const found = readLine(line, isIgnored);
    if (!found) throw notAFingerprint(index, line);
    return entriesAt(index, found);
  });
}
