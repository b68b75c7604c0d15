import path from 'node:path';
import { certificatesIn, readPemReport } from '../../certs/files/certificates.js';
import type { FileContent } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { fingerprintIn, readFingerprintTable, STATUS_COLUMN } from '../sources/ccadb-records.js';
import { readCertdata } from '../sources/certdata.js';
import { readOneCrl } from '../sources/onecrl.js';

const CCADB = 'https://ccadb.my.salesforce-sites.com/ccadb';
export const COLLECTIONS =
  'https://firefox.settings.services.mozilla.com/v1/buckets/security-state/collections';
const ONECRL = `${COLLECTIONS}/onecrl`;
const GITHUB = 'https://raw.githubusercontent.com';
const BUILTINS = 'lib/ckfw/builtins/certdata.txt';
const FIRST_YEAR = 1994;

export const PEM_FOLDER = 'ccadb';

export interface Edition {
  readonly entries: number;
  /** When the report last changed, if it says. */
  readonly timestamp?: number | undefined;
}

export interface PublicReport {
  readonly file: string;
  readonly url: string;
  /** Where a mirror that was set up for an earlier release has it. */
  readonly formerUrl?: string;
  /** Reads a download as `publish` would. */
  readonly read: (content: FileContent) => Edition;
  readonly mayBeEmpty?: boolean;
  /** For a report that a feed can do without: what to do once it is withdrawn. */
  readonly ifGone?: string;
}

function readRecords({ text = '' }: FileContent): Edition {
  const table = readFingerprintTable(text);
  return { entries: table?.columns.includes(STATUS_COLUMN) ? table.rows.map(fingerprintIn).length : 0 };
}

function readPems(content: FileContent): Edition {
  if (!readPemReport(content)) throw new InputError('it is not a PEM report');
  return { entries: certificatesIn(content, { onUnusable: () => {} }).length };
}

function readList({ text = '' }: FileContent): Edition {
  const { revoked, timestamp } = readOneCrl(text);
  return { entries: revoked.size, timestamp };
}

/** Those that change most come first. */
export function publicReports(now: number): PublicReport[] {
  const thisYear = new Date(now).getUTCFullYear();
  return [
    // Remote Settings allows clients only this endpoint. With `_expected=0` its cache decides how fresh the answer is.
    {
      file: 'onecrl.json',
      url: `${ONECRL}/changeset?_expected=0`,
      formerUrl: `${ONECRL}/records`,
      read: readList,
    },
    {
      file: 'certdata.txt',
      // NSS's own main branch has changes that no Firefox user has yet.
      url: `${GITHUB}/mozilla-firefox/firefox/refs/heads/release/security/nss/${BUILTINS}`,
      formerUrl: `${GITHUB}/nss-dev/nss/master/${BUILTINS}`,
      read: ({ text = '' }) => ({ entries: readCertdata(text).anchors.length }),
    },
    {
      file: 'ccadb-records.csv',
      url: `${CCADB}/AllCertificateRecordsCSVFormatV5`,
      read: readRecords,
      ifGone:
        'a feed works without it: take it off --revoked, and if the feed has used it, publish once with --retire ccadb',
    },
    ...Array.from({ length: thisYear - FIRST_YEAR + 1 }, (_, age) => ({
      file: path.join(PEM_FOLDER, `certificates-${thisYear - age}.csv`),
      url: `${CCADB}/AllCertificatePEMsCSVFormat?NotBeforeYear=${thisYear - age}`,
      read: readPems,
      mayBeEmpty: true,
    })),
  ];
}
