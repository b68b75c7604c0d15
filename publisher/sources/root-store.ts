import { existsSync } from 'node:fs';
import type { Certificate } from '../../certs/certificate.js';
import {
  type CertificateOptions,
  certificatesAmong,
  certificatesInReport,
  readEach,
  readPemReport,
  withFileName,
} from '../../certs/files/certificates.js';
import { type FileContent, itemsOf } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { readFingerprintTable, rootsInRecords, STATUS_COLUMN } from './ccadb-records.js';
import { type Distrust, isCertdata, readCertdata } from './certdata.js';
import { fetchedAt } from './fetch-record.js';
import { isChromeRootStore, readChromeRootStore } from './programs/chrome.js';
import { DISTRUST_ALL_LEAVES, type TrustAnchor } from './programs/entry.js';
import { readAuthroot } from './programs/microsoft.js';
import { type Program, withPrograms } from './programs/resolve.js';
import type { StatusFile } from './status-files.js';

export interface RootStore {
  readonly anchors: readonly TrustAnchor[];
  /** When `fetch-sources` downloaded the store's oldest file, or Infinity if it downloaded none of them. */
  readonly fetched: number;
  /** The CCADB records reports that were used as root stores. They are also sources of revocation status. */
  readonly reports: readonly StatusFile[];
  readonly distrusts: readonly (Distrust & { readonly file: string })[];
}

interface RootStoreOptions extends Omit<CertificateOptions, 'onUnusable'> {
  /** The certificates from --certs, by fingerprint. A records report or a program's list has only digests. */
  readonly known: ReadonlyMap<string, Certificate>;
  readonly at: number;
  readonly warn: (message: string) => void;
}

/** Whether a root is completely distrusted. It stays in the view so that clients can say why they refuse it. */
export function isFullyDistrusted({ anchors }: RootStore, { fingerprint }: Certificate): boolean {
  return anchors.some(
    ({ certificate, distrustAfter }) =>
      distrustAfter === DISTRUST_ALL_LEAVES && certificate.fingerprint === fingerprint,
  );
}

function asAnchors(certificates: readonly Certificate[]): TrustAnchor[] {
  return certificates.map((certificate) => ({ certificate }));
}

/** Reads a view's roots: certificate files, folders, root programs' lists, or CCADB records (`FILE#program`). */
export function readRootStore(
  view: string,
  locations: readonly string[],
  options: RootStoreOptions,
): RootStore {
  const reports: StatusFile[] = [];
  const distrusts: RootStore['distrusts'][number][] = [];
  const programs: Program[] = [];
  let fetched = Infinity;

  /** Returns a file's roots. A root program's list is added to `programs` instead, and resolved at the end. */
  const readFile = (content: FileContent, file: string, program: string): TrustAnchor[] => {
    fetched = Math.min(fetched, fetchedAt(file) ?? Infinity);
    const rootOptions = { ...withFileName(file, options), asRoots: true };
    const { text } = content;
    if (text !== undefined) {
      if (isCertdata(text)) {
        const certdata = readCertdata(text);
        distrusts.push(...certdata.distrusts.map((each) => ({ ...each, file })));
        return certdata.anchors;
      }
      if (isChromeRootStore(text)) {
        const entries = readChromeRootStore(text, (message) => options.warn(`${file}: ${message}`));
        programs.push({ file, entries });
        return [];
      }
      const pemReport = readPemReport(content);
      if (pemReport) return asAnchors(certificatesInReport(pemReport, rootOptions));
      const table = readFingerprintTable(text);
      if (table?.columns.includes(STATUS_COLUMN)) reports.push({ kind: 'ccadb', file, table });
      if (table) return asAnchors(rootsInRecords(table, program, options.known, options.warn));
    }
    const items = itemsOf(content, options);
    const trustList = text === undefined && items.find(({ kind }) => kind === 'trust-list');
    if (!trustList) return asAnchors(certificatesAmong(items, rootOptions));
    programs.push({ file, entries: readAuthroot(trustList.der, options.at) });
    return [];
  };

  const plain = locations.flatMap((location) => {
    const [, path = location, program = view] =
      (!existsSync(location) && /^(.+)#(\w+)$/.exec(location)) || [];
    const programsBefore = programs.length;
    const found = readEach(path, options, (content, file) => readFile(content, file, program));
    if (found.length === 0 && programs.length === programsBefore)
      throw new InputError(`${location}: it holds no root for TLS servers`);
    return found;
  });
  const anchors = withPrograms(plain, programs, options.known.values(), options.warn);
  return { anchors, fetched, reports, distrusts };
}
