import { existsSync } from 'node:fs';
import type { Certificate } from '../../certs/certificate.js';
import {
  type CertificateOptions,
  certificatesIn,
  naming,
  readEach,
  readPemReport,
} from '../../certs/files/certificates.js';
import { type FileContent, itemsOf } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { readFingerprintTable, rootsInRecords, STATUS_COLUMN } from './ccadb-records.js';
import { type Distrust, isCertdata, readCertdata } from './certdata.js';
import { fetchedAt } from './fetch-record.js';
import { isChromeRootStore, readChromeRootStore } from './programs/chrome.js';
import { ALWAYS, type ProgramEntry, type TrustAnchor } from './programs/entry.js';
import { readAuthroot } from './programs/microsoft.js';
import { type Program, withPrograms } from './programs/resolve.js';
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
  /** By fingerprint. A records report or a program's list has no certificates of its own. */
  readonly known: ReadonlyMap<string, Certificate>;
  readonly at: number;
  readonly warn: (message: string) => void;
}

/** Whether a root is in the view only so that clients can say why they refuse it. */
export function isOff({ anchors }: RootStore, { fingerprint }: Certificate): boolean {
  return anchors.some(
    ({ certificate, distrustAfter }) => distrustAfter === ALWAYS && certificate.fingerprint === fingerprint,
  );
}

function programIn(
  content: FileContent,
  file: string,
  options: RootStoreOptions,
): ProgramEntry[] | undefined {
  if (content.text !== undefined && isChromeRootStore(content.text))
    return readChromeRootStore(content.text, (message) => options.warn(`${file}: ${message}`));
  const list =
    content.text === undefined && itemsOf(content, options).find(({ kind }) => kind === 'trust-list');
  return list ? readAuthroot(list.der, options.at) : undefined;
}

/** Certificate files and folders, a root program's own file, or a CCADB records report as `FILE` or `FILE#program`. */
export function readRootStore(
  view: string,
  locations: readonly string[],
  options: RootStoreOptions,
): RootStore {
  const reports: StatusFile[] = [];
  const distrusts: RootStore['distrusts'][number][] = [];
  const programs: Program[] = [];
  let fetched = Infinity;
  const plain = locations.flatMap((location) => {
    const [, path = location, program = view] =
      (!existsSync(location) && /^(.+)#(\w+)$/.exec(location)) || [];
    const earlier = programs.length;
    const found = readEach(path, options, (content, file): TrustAnchor[] => {
      fetched = Math.min(fetched, fetchedAt(file) ?? Infinity);
      const { text } = content;
      if (text !== undefined && isCertdata(text)) {
        const certdata = readCertdata(text);
        distrusts.push(...certdata.distrusts.map((each) => ({ ...each, file })));
        return certdata.anchors;
      }
      const entries = programIn(content, file, options);
      if (entries) {
        programs.push({ file, entries });
        return [];
      }
      const table = text === undefined || readPemReport(content) ? undefined : readFingerprintTable(text);
      if (table?.columns.includes(STATUS_COLUMN)) reports.push({ kind: 'ccadb', file, table });
      const certificates = table
        ? rootsInRecords(table, program, options.known, options.warn)
        : certificatesIn(content, { ...naming(file, options), asRoots: true });
      return certificates.map((certificate) => ({ certificate }));
    });
    if (found.length === 0 && programs.length === earlier)
      throw new InputError(`${location}: it holds no root for TLS servers`);
    return found;
  });
  const anchors = withPrograms(plain, programs, options.known.values(), options.warn);
  return { anchors, fetched, reports, distrusts };
}
