import type { Certificate } from '../../certs/certificate.js';
import { FINGERPRINT_COLUMN, parseFingerprint } from '../../certs/files/certificates.js';
import { columnKey, readTable, type Row, type Table } from '../../certs/files/table.js';
import { InputError } from '../../shared/base/errors.js';
import { count, quoted } from '../../shared/base/text.js';
import { key } from './keys.js';
import type { Revocations } from './edition.js';

export const STATUS_COLUMN = 'revocationstatus';

const TRUST_BITS_COLUMN = 'trustbitsforrootcert';

/** The root store to recommend for each program whose CCADB entries include roots that are not for TLS. */
const BETTER_SOURCES = new Map([
  ['mozilla', 'certdata.txt, which fetch-sources downloads'],
  ['apple', "a PEM file of Apple's roots for TLS servers"],
  ['microsoft', "a PEM file of Microsoft's roots for server authentication"],
]);

export interface RecordsStatus {
  readonly covers: readonly string[];
  readonly revoked: Revocations;
  /** The rows with an unknown revocation status. They count as revoked. */
  readonly unknown: readonly { readonly fingerprint: string; readonly problem: string }[];
}

/** A table with a column of SHA-256 fingerprints, such as the CCADB records report. */
export function readFingerprintTable(text: string): Table | undefined {
  return readTable(text, (column) => column === FINGERPRINT_COLUMN);
}

export function fingerprintIn(row: Row): string {
  const cell = row.cell(FINGERPRINT_COLUMN);
  const fingerprint = parseFingerprint(cell);
  if (!fingerprint) throw new InputError(`row ${row.number}: ${quoted(cell)} is not a SHA-256 fingerprint`);
  return fingerprint;
}

function checkProgram(program: string): void {
  const better = BETTER_SOURCES.get(program);
  if (better) {
    throw new InputError(
      `the report's trust bits are shared by all root programs, so it cannot tell which roots "${program}" trusts ` +
        `for TLS; use ${better}, and give the report as --revoked`,
    );
  }
  if (program !== 'chrome')
    throw new InputError(
      'the report gives only Chrome\'s roots: name the view "chrome", or write FILE#chrome',
    );
}

/** The roots that a program includes for TLS servers. Their certificates must be among `known`. */
export function rootsInRecords(
  { columns, rows }: Table,
  program: string,
  known: ReadonlyMap<string, Certificate>,
  warn: (message: string) => void,
): Certificate[] {
  checkProgram(program.toLowerCase());
  const status = 'chromestatus';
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
    (row) => !/^((not|notyet)?included|removed|blocked|disabled|)$/.test(columnKey(row.cell(status))),
  );
  if (doubtful.length > 0) {
    const values = [...new Set(doubtful.map((row) => quoted(row.cell(status))))].join(', ');
    warn(
      `left out ${count(doubtful.length, 'root')} whose status (${values}) does not say whether Chrome fully trusts them`,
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

export function statusInRecords({ rows }: Table, known: ReadonlyMap<string, Certificate>): RecordsStatus {
  const revoked = new Map<string, null>();
  const unknown: RecordsStatus['unknown'][number][] = [];
  for (const row of rows) {
    const fingerprint = fingerprintIn(row);
    const cell = row.cell(STATUS_COLUMN);
    const status = columnKey(cell);
    if (status === 'notrevoked' || /^-?$/.test(cell)) continue;
    // A revoked parent does not affect the certificate's path through another, cross-signed parent.
    const parent = status === 'parentcertrevoked' && parseFingerprint(row.cell('parentsha256fingerprint'));
    revoked.set(
      parent && known.has(parent) ? key.edge(fingerprint, parent) : key.certificate(fingerprint),
      null,
    );
    if (status !== 'revoked' && status !== 'parentcertrevoked')
      unknown.push({
        fingerprint,
        problem: `row ${row.number}: the revocation status ${quoted(cell)} is unknown`,
      });
  }
  return { covers: rows.map((row) => key.certificate(fingerprintIn(row))), revoked, unknown };
}
