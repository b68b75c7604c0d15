import path from 'node:path';
import { certificatesIn, readPemReport } from '../../certs/files/certificates.js';
import { contentOf, type FileContent } from '../../certs/files/items.js';
import { InputError, within } from '../../shared/base/errors.js';
import { LIMITS, MINUTE } from '../../shared/base/limits.js';
import { makeFolder, removeTemporaries, writeAtomically } from '../../shared/io/files.js';
import { download, parseHttpUrl } from '../../shared/io/http.js';
import { withLock } from '../../shared/io/lock.js';
import { fingerprintIn, readFingerprintTable, STATUS_COLUMN } from './ccadb-records.js';
import { readCertdata } from './certdata.js';
import { recordFetch } from './fetch-record.js';
import { readOneCrl } from './onecrl.js';

const CCADB = 'https://ccadb.my.salesforce-sites.com/ccadb';
const ONECRL =
  'https://firefox.settings.services.mozilla.com/v1/buckets/security-state/collections/onecrl/records';
const CERTDATA = 'https://raw.githubusercontent.com/nss-dev/nss/master/lib/ckfw/builtins/certdata.txt';
const FIRST_YEAR = 1994;

interface PublicReport {
  readonly file: string;
  readonly url: string;
  /** Reads the download as `publish` would, and gives the number of entries. */
  readonly entries: (content: FileContent) => number;
  readonly mayBeEmpty?: boolean;
}

export interface FetchOptions {
  readonly out: string;
  /** Replaces the scheme and host of every address; the paths stay. */
  readonly mirror?: string | undefined;
  readonly onProgress?: (message: string) => void;
}

export interface FetchedReport {
  readonly file: string;
  readonly bytes: number;
  readonly entries: number;
}

function countRecords({ text = '' }: FileContent): number {
  const table = readFingerprintTable(text);
  return table?.columns.includes(STATUS_COLUMN) ? table.rows.map(fingerprintIn).length : 0;
}

function countCertificates(content: FileContent): number {
  if (!readPemReport(content)) throw new InputError('it is not a PEM report');
  return certificatesIn(content, { onUnusable: () => {} }).length;
}

function reports(now: number): PublicReport[] {
  const years = Array.from(
    { length: new Date(now).getUTCFullYear() - FIRST_YEAR + 1 },
    (_, i) => FIRST_YEAR + i,
  );
  return [
    { file: 'onecrl.json', url: ONECRL, entries: ({ text = '' }) => readOneCrl(text).revoked.size },
    { file: 'certdata.txt', url: CERTDATA, entries: ({ text = '' }) => readCertdata(text).length },
    { file: 'ccadb-records.csv', url: `${CCADB}/AllCertificateRecordsCSVFormatV5`, entries: countRecords },
    ...years.map((year) => ({
      file: path.join('ccadb', `certificates-${year}.csv`),
      url: `${CCADB}/AllCertificatePEMsCSVFormat?NotBeforeYear=${year}`,
      entries: countCertificates,
      mayBeEmpty: true,
    })),
  ];
}

async function fetchReport(report: PublicReport, { out, mirror }: FetchOptions): Promise<FetchedReport> {
  const { pathname, search } = new URL(report.url);
  const url = parseHttpUrl(mirror ? mirror.replace(/\/$/, '') + pathname + search : report.url);
  const started = Date.now();
  // CCADB generates each report on request, which can take a minute.
  const result = await download(url, { maxBytes: LIMITS.inputBytes, timeout: 2 * MINUTE });
  if (typeof result === 'string') throw new InputError(`${url.href} was not found`, 'no-connection');
  const entries = within(url.href, () => report.entries(contentOf(Buffer.from(result.bytes))));
  if (entries === 0 && !report.mayBeEmpty)
    throw new InputError(`${url.href}: the answer is not the report, or is empty`);

  const file = path.join(out, report.file);
  // The file goes first. A crash in between then leaves fresh content undated, and never old content.
  writeAtomically(file, result.bytes);
  recordFetch(file, result.bytes, started);
  return { file, bytes: result.bytes.length, entries };
}

/** Downloads the public reports. A file is replaced only by one that reads whole. */
export function fetchSources(options: FetchOptions): Promise<FetchedReport[]> {
  return withLock(options.out, async () => {
    makeFolder(path.join(options.out, 'ccadb'));
    removeTemporaries(path.join(options.out, 'ccadb'));
    const fetched: FetchedReport[] = [];
    const all = reports(Date.now());
    for (const report of all) {
      options.onProgress?.(`[${fetched.length + 1}/${all.length}] ${report.file}`);
      fetched.push(await fetchReport(report, options));
    }
    return fetched;
  });
}
