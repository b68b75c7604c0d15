import { Certificate } from '../../certs/certificate.js';
import { certificatesIn, parseFingerprint, readPemReport } from '../../certs/files/certificates.js';
import {
  type FileContent,
  filesAt,
  itemsOf,
  readContent,
  type ReadOptions,
  wrongKind,
} from '../../certs/files/items.js';
import type { Table } from '../../certs/files/table.js';
import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import { fingerprintIn, readFingerprintTable, STATUS_COLUMN } from './ccadb-records.js';
import { type OneCrl, readOneCrl } from './onecrl.js';

export type StatusFile = { readonly file: string } & (
  | { readonly kind: 'onecrl'; readonly list: OneCrl }
  | { readonly kind: 'ccadb'; readonly table: Table }
  | { readonly kind: 'crl'; readonly der: Buffer }
  | { readonly kind: 'list'; readonly fingerprints: readonly string[] }
);

/** One fingerprint a line, with an optional note after it or `#` comment. A heading may stand on top. */
function readFingerprintList(text: string): string[] {
  const fingerprints: string[] = [];
  let heading: InputError | undefined;
  for (const [i, raw] of text.split('\n').entries()) {
    const line = raw
      .replace(/#.*/, '')
      .replace(/[\s,;"]+/g, ' ')
      .trim();
    if (!line) continue;
    const whole = parseFingerprint(line);
    const found = whole ? [whole] : line.split(' ').flatMap((word) => parseFingerprint(word) ?? []);
    fingerprints.push(...found);
    // Part of a fingerprint is damage, never a note or a heading.
    const damaged =
      !whole && line.split(' ').some((word) => /[0-9a-f:]{24}/i.test(word) && !parseFingerprint(word));
    if (found.length > 0 && !damaged) continue;
    const error = new InputError(
      `line ${i + 1}: ${quoted(line)} is not a SHA-256 fingerprint (64 hex digits)`,
    );
    if (
      damaged ||
      heading ||
      fingerprints.length > 0 ||
      !/[g-z]{2}/i.test(line) ||
      /[0-9a-f]{12}/i.test(line)
    )
      throw error;
    heading = error;
  }
  if (heading && fingerprints.length === 0) throw heading;
  return fingerprints;
}

function readStatusFile(content: FileContent, file: string, options: ReadOptions): StatusFile[] {
  const list = (fingerprints: string[]): StatusFile => ({ kind: 'list', file, fingerprints });
  const { text } = content;
  if (text !== undefined && /^\s*[[{]/.test(text)) return [{ kind: 'onecrl', file, list: readOneCrl(text) }];

  const table = text === undefined ? undefined : readFingerprintTable(text);
  if (table?.rows.length === 0 && table.columns.length > 1) throw new InputError('the table has no rows');
  if (table?.columns.includes(STATUS_COLUMN)) return [{ kind: 'ccadb', file, table }];
  if (readPemReport(content)) return [list(certificatesIn(content).map(({ fingerprint }) => fingerprint))];
  if (table?.columns.includes('certificaterecordtype'))
    throw new InputError('the report has no "Revocation Status" column');
  if (table && table.columns.length > 1) return [list(table.rows.map(fingerprintIn))];

  const items = itemsOf(content, options);
  if (items.length === 0 && text !== undefined) return [list(readFingerprintList(text))];
  // A CRL may come bundled with its issuer's certificates, which are not meant to be revoked.
  const crls = items.filter(({ kind }) => kind === 'crl');
  if (crls.length > 0) return crls.map(({ der }) => ({ kind: 'crl', file, der }));
  const certificates = items.filter(({ kind }) => kind === 'certificate');
  if (certificates.length === 0) throw wrongKind(items, 'certificate');
  return [list(certificates.map(({ der }) => Certificate.parse(der).fingerprint))];
}

/** OneCRL, a CCADB records report, CRLs, certificates or fingerprints, told apart by content. */
export function readStatusFiles(location: string, options: ReadOptions): StatusFile[] {
  return filesAt(location).flatMap((file) =>
    readContent(file, (content) => readStatusFile(content, file, options)),
  );
}

/** For flags that take certificates or their fingerprints. */
export function readFingerprints(location: string, options: ReadOptions): string[] {
  return readStatusFiles(location, options).flatMap((status) => {
    if (status.kind === 'list') return status.fingerprints;
    throw new InputError(`${status.file}: certificates or SHA-256 fingerprints are expected here`);
  });
}
