import path from 'node:path';
import { certificatesInReport, readPemReport } from '../../certs/files/certificates.js';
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
  /** When the report last changed, if the report states that. */
  readonly timestamp?: number | undefined;
}

export interface PublicReport {
  readonly file: string;
  readonly url: string;
  /** The URL that an earlier release used. It is tried on a mirror, which may still have only that path. */
  readonly formerUrl?: string;
  /** Parses a download as `publish` would, and throws if it is malformed. */
  readonly read: (content: FileContent) => Edition;
  readonly mayBeEmpty?: boolean;
  /** Set for an optional report: the advice to print if the report is no longer published. */
  readonly ifGone?: string;
}

function readRecords({ text = '' }: FileContent): Edition {
  const table = readFingerprintTable(text);
  return { entries: table?.columns.includes(STATUS_COLUMN) ? table.rows.map(fingerprintIn).length : 0 };
}

function readPems(content: FileContent): Edition {
  const report = readPemReport(content);
  if (!report) throw new InputError('the response is not a PEM report from CCADB');
  return { entries: certificatesInReport(report, { onUnusable: () => {} }).length };
}

function readOneCrlEdition({ text = '' }: FileContent): Edition {
  const { revoked, timestamp } = readOneCrl(text);
  return { entries: revoked.size, timestamp };
}

/** Lists the reports to download, with the ones that change most often first. */
export function publicReports(now: number): PublicReport[] {
  const thisYear = new Date(now).getUTCFullYear();
  return [
    // Mozilla's Remote Settings allows clients only this endpoint. `_expected=0` accepts its cached version.
    {
      file: 'onecrl.json',
      url: `${ONECRL}/changeset?_expected=0`,
      formerUrl: `${ONECRL}/records`,
      read: readOneCrlEdition,
    },
    {
      file: 'certdata.txt',
      // Use Firefox's release branch, because NSS's main branch has changes that are not yet shipped.
      url: `${GITHUB}/mozilla-firefox/firefox/refs/heads/release/security/nss/${BUILTINS}`,
      formerUrl: `${GITHUB}/nss-dev/nss/master/${BUILTINS}`,
      read: ({ text = '' }) => ({ entries: readCertdata(text).anchors.length }),
    },
    {
      file: 'ccadb-records.csv',
      url: `${CCADB}/AllCertificateRecordsCSVFormatV5`,
      read: readRecords,
      ifGone:
        'a feed works without it: remove it from --revoked, and if the feed has used it, publish once with --retire ccadb',
    },
    ...Array.from({ length: thisYear - FIRST_YEAR + 1 }, (_, age) => ({
      file: path.join(PEM_FOLDER, `certificates-${thisYear - age}.csv`),
      url: `${CCADB}/AllCertificatePEMsCSVFormat?NotBeforeYear=${thisYear - age}`,
      read: readPems,
      mayBeEmpty: true,
    })),
  ];
}
