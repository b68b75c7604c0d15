import type { Certificate } from '../../certs/certificate.js';
import { FINGERPRINT_COLUMN, parseFingerprint } from '../../certs/files/certificates.js';
import { columnKey, readTable, type Row, type Table } from '../../certs/files/table.js';
import { InputError } from '../../shared/base/errors.js';
import { count, quoted } from '../../shared/base/text.js';
import { revocationKey, type Revocations } from './observation.js';

export const STATUS_COLUMN = 'revocationstatus';

const PROGRAMS = ['apple', 'chrome', 'microsoft', 'mozilla'];
const TRUST_BITS_COLUMN = 'trustbitsforrootcert';

/** A table with a column of SHA-256 fingerprints, such as the CCADB records report. */
export function readFingerprintTable(text: string): Table | undefined {
  return readTable(text, (key) => key === FINGERPRINT_COLUMN);
}

export function fingerprintIn(row: Row): string {
  const cell = row.cell(FINGERPRINT_COLUMN);
  const fingerprint = parseFingerprint(cell);
  if (!fingerprint) throw new InputError(`row ${row.number}: ${quoted(cell)} is not a SHA-256 fingerprint`);
  return fingerprint;
}

/** The roots that one program includes for TLS servers. Their certificates must be among `known`. */
export function rootsInRecords(
  { columns, rows }: Table,
  program: string,
  known: ReadonlyMap<string, Certificate>,
  warn: (message: string) => void,
): Certificate[] {
  const status = `${program.toLowerCase()}status`;
  if (!PROGRAMS.includes(program.toLowerCase())) {
    throw new InputError(
      `name the view after a root program, or add one as FILE#mozilla (${PROGRAMS.join(', ')})`,
    );
  }
  const missing = [status, 'certificaterecordtype', TRUST_BITS_COLUMN].find(
    (column) => !columns.includes(column),
  );
  if (missing)
    throw new InputError(`the report has no column "${missing}", so it cannot serve as a root store`);

  const roots = rows.filter(
    (row) =>
      columnKey(row.cell('certificaterecordtype')) === 'rootcertificate' &&
      columnKey(row.cell(TRUST_BITS_COLUMN)).includes('serverauthentication'),
  );
  const doubtful = roots.filter(
    (row) => !/^(included|notincluded|removed|blocked|disabled|)$/.test(columnKey(row.cell(status))),
  );
  if (doubtful.length > 0) {
    const values = [...new Set(doubtful.map((row) => quoted(row.cell(status))))].join(', ');
    warn(
      `left out ${count(doubtful.length, 'root')} whose status (${values}) does not say how far they are trusted`,
    );
  }
  return roots
    .filter((row) => columnKey(row.cell(status)) === 'included')
    .map((row) => {
      const certificate = known.get(fingerprintIn(row));
      if (certificate) return certificate;
      throw new InputError(
        `row ${row.number}: the root ${fingerprintIn(row)} is in none of the --certs files`,
      );
    });
}

/** What the report says of the certificates in `inView`, and every revocation that it lists. */
export function statusInRecords(
  { rows }: Table,
  inView: ReadonlyMap<string, Certificate>,
  known: ReadonlyMap<string, Certificate>,
): { covers: Set<string>; revoked: Revocations } {
  const covers = new Set<string>();
  const revoked = new Map<string, null>();
  for (const row of rows) {
    const fingerprint = fingerprintIn(row);
    const status = columnKey(row.cell(STATUS_COLUMN));
    if (status === 'revoked') revoked.set(revocationKey.certificate(fingerprint), null);
    else if (status === 'parentcertrevoked') {
      // That says nothing of the certificate under another, cross-signed parent.
      const parent = parseFingerprint(row.cell('parentsha256fingerprint')) ?? '';
      revoked.set(
        known.has(parent) ? revocationKey.edge(fingerprint, parent) : revocationKey.certificate(fingerprint),
        null,
      );
    } else if (status !== 'notrevoked' && status !== '' && inView.has(fingerprint)) {
      throw new InputError(
        `row ${row.number}: the revocation status ${quoted(row.cell(STATUS_COLUMN))} is unknown`,
      );
    }
    if (inView.has(fingerprint)) covers.add(fingerprint);
  }
  return { covers, revoked };
}
