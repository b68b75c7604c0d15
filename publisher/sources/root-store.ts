import { existsSync } from 'node:fs';
import type { Certificate } from '../../certs/certificate.js';
import {
  type CertificateOptions,
  certificatesIn,
  naming,
  readEach,
  readPemReport,
} from '../../certs/files/certificates.js';
import { InputError } from '../../shared/base/errors.js';
import { readFingerprintTable, rootsInRecords, STATUS_COLUMN } from './ccadb-records.js';
import { type Distrust, isCertdata, readCertdata, type TrustAnchor } from './certdata.js';
import { fetchedAt } from './fetch-record.js';
import type { StatusFile } from './status-files.js';

export interface RootStore {
  readonly anchors: readonly TrustAnchor[];
  /** When its oldest file was downloaded, if `fetch-sources` did that. */
  readonly fetched: number;
  /** A records report that served as a root store gives revocation status too. */
  readonly reports: readonly StatusFile[];
  readonly distrusts: readonly (Distrust & { readonly file: string })[];
}

export interface RootStoreOptions extends Omit<CertificateOptions, 'onUnusable'> {
  /** By fingerprint. A records report lists no certificates of its own. */
  readonly known: ReadonlyMap<string, Certificate>;
  readonly warn: (message: string) => void;
}

/** Certificate files and folders, certdata.txt, or a CCADB records report as `FILE` or `FILE#program`. */
export function readRootStore(
  view: string,
  locations: readonly string[],
  options: RootStoreOptions,
): RootStore {
  const reports: StatusFile[] = [];
  const distrusts: RootStore['distrusts'][number][] = [];
  let fetched = Infinity;
  const anchors = locations.flatMap((location) => {
    const [, path = location, program = view] =
      (!existsSync(location) && /^(.+)#(\w+)$/.exec(location)) || [];
    const found = readEach(path, options, (content, file): TrustAnchor[] => {
      fetched = Math.min(fetched, fetchedAt(file) ?? Infinity);
      const { text } = content;
      if (text !== undefined && isCertdata(text)) {
        const certdata = readCertdata(text);
        distrusts.push(...certdata.distrusts.map((each) => ({ ...each, file })));
        return certdata.anchors;
      }
      const table = text === undefined || readPemReport(content) ? undefined : readFingerprintTable(text);
      if (table?.columns.includes(STATUS_COLUMN)) reports.push({ kind: 'ccadb', file, table });
      const certificates = table
        ? rootsInRecords(table, program, options.known, options.warn)
        : certificatesIn(content, { ...naming(file, options), asRoots: true });
      return certificates.map((certificate) => ({ certificate }));
    });
    if (found.length === 0) throw new InputError(`${location}: it holds no root for TLS servers`);
    return found;
  });
  return { anchors, fetched, reports, distrusts };
}
