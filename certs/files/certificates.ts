import { InputError, within } from '../../shared/base/errors.js';
import { isFolder } from '../../shared/io/files.js';
import { Certificate, sha256 } from '../certificate.js';
import {
  type FileContent,
  type FileItem,
  filesAt,
  type Input,
  isPath,
  itemsOf,
  JavaKeystore,
  nameOf,
  placeOf,
  readContent,
  type ReadOptions,
  wrongKind,
} from './items.js';
import { readTable, type Table } from './table.js';

export const FINGERPRINT_COLUMN = 'sha256fingerprint';

const PEM_COLUMN = /^(x509certificatepem|certificatepem|peminfo)$/;

/** Names that promise a certificate. In a folder, other files that hold none are passed over. */
const CERTIFICATE_NAME = /\.(pem|crt|cer|cert|der|p7b|p7c|p12|pfx|csv|\d)$|CSVFormat/i;

export interface CertificateOptions extends ReadOptions {
  /** Leaves out certificates that the file's own trust settings bar as roots for TLS servers. */
  readonly asRoots?: boolean;
  /** Is told of each such certificate, of CRLs, and of each file in a folder that was passed over. */
  readonly onSkip?: (message: string) => void;
  /** Is told of each certificate that does not parse. Without it, such a certificate is an error. */
  readonly onUnusable?: (problem: string, inReport?: boolean) => void;
}

interface FoundCertificate {
  readonly der: Buffer;
  readonly place: string;
  readonly barred?: boolean | undefined;
}

/** A SHA-256 fingerprint in any of its usual spellings, as lower-case hex. */
export function parseFingerprint(text: string): string | undefined {
  const digits = text
    .replace(/\p{Cf}/gu, '')
    .replace(/^\s*(sha-?256)?\s*(fingerprint)?\s*[=:]?\s*(0x)?/i, '')
    .replace(/[\s:'"-]/g, '');
  return /^[0-9a-f]{64}$/i.test(digits) ? digits.toLowerCase() : undefined;
}

function certificatesAmong(items: readonly FileItem[]): FoundCertificate[] {
  return items.flatMap((item, i) =>
    item.kind === 'certificate' ? { ...item, place: placeOf(item, i) } : [],
  );
}

/** Reads one entry of a file. A bad one is an error, unless the caller keeps count of those. */
function tolerating<T>({ onUnusable }: CertificateOptions, place: string, read: () => T[]): T[] {
  try {
    return within(place, read);
  } catch (error) {
    if (!(error instanceof InputError && onUnusable)) throw error;
    onUnusable(error.message, place.startsWith('row'));
    return [];
  }
}

function certificatesInReport({ columns, rows }: Table, options: CertificateOptions): FoundCertificate[] {
  const column = columns.find((name) => PEM_COLUMN.test(name))!;
  return rows.flatMap((row) => {
    const place = `row ${row.number}`;
    return tolerating(options, place, () => {
      const items = itemsOf({ text: row.cell(column) });
      const found = certificatesAmong(items);
      if (!found[0]) throw wrongKind(items, 'certificate');
      const stated = parseFingerprint(row.cell(FINGERPRINT_COLUMN));
      if (stated && stated !== sha256(found[0].der))
        throw new InputError('the certificate does not match its SHA-256 fingerprint');
      return found.map(({ der }) => ({ der, place }));
    });
  });
}

class NoCertificate extends InputError {
  readonly recognized: boolean;

  constructor(items: readonly FileItem[]) {
    super(wrongKind(items, 'certificate').message);
    this.recognized = items.length > 0;
  }
}

export function readPemReport({ text }: FileContent): Table | undefined {
  const table = text === undefined ? undefined : readTable(text, (key) => PEM_COLUMN.test(key));
  return table && table.columns.length > 1 ? table : undefined;
}

/** The certificates in a file's content, in their order: PEM, DER, PKCS#7, PKCS#12 or a CCADB PEM report. */
export function certificatesIn(content: FileContent, options: CertificateOptions = {}): Certificate[] {
  const report = readPemReport(content);
  const items = report ? [] : itemsOf(content, options);
  const found = report ? certificatesInReport(report, options) : certificatesAmong(items);
  if (found.length === 0 && !report) throw new NoCertificate(items);
  const crl = items.findIndex(({ kind }) => kind === 'crl');
  if (crl >= 0)
    options.onSkip?.(`${placeOf(items[crl]!, crl)}: a CRL is not read here; give it as --revoked`);

  return found.flatMap(({ der, place, barred }) => {
    if (barred && options.asRoots) {
      options.onSkip?.(`left out the root ${sha256(der)}, whose trust settings exclude TLS servers`);
      return [];
    }
    return tolerating(options, place, () => [Certificate.parse(der)]);
  });
}

/** Runs `read` on a file or on each file of a folder, where one that plainly holds no certificate is passed over. */
export function readEach<T>(
  location: Input,
  options: CertificateOptions,
  read: (content: FileContent, file: string) => T[],
): T[] {
  if (!isPath(location)) return readContent(location, (content) => read(content, nameOf(location)));
  const inFolder = isFolder(location);
  const onDangling = (link: string): void => options.onSkip?.(`passed over ${link}: the link leads nowhere`);
  return filesAt(location, onDangling).flatMap((file) => {
    try {
      return readContent(file, (content) => read(content, file));
    } catch (error) {
      const cause = error instanceof InputError ? error.cause : undefined;
      if (!inFolder || !(cause instanceof NoCertificate || cause instanceof JavaKeystore)) throw error;
      if (CERTIFICATE_NAME.test(file) && !(cause instanceof NoCertificate && cause.recognized)) throw error;
      options.onSkip?.(`passed over ${file}: ${cause.message}`);
      return [];
    }
  });
}

/** The options, with what is skipped reported under the name of its file. */
export function naming(file: string, options: CertificateOptions): CertificateOptions {
  return { ...options, onSkip: (message) => options.onSkip?.(`${file}: ${message}`) };
}

/** The certificates in a file or a folder. A file that is only partly readable is an error. */
export function readCertificates(location: Input, options: CertificateOptions = {}): Certificate[] {
  let unusable = 0;
  const certificates = readEach(location, options, (content, file) => {
    const onUnusable = (problem: string, inReport?: boolean): void => {
      unusable++;
      options.onUnusable?.(`${file}: ${problem}`, inReport);
    };
    return certificatesIn(content, { ...naming(file, options), ...(options.onUnusable && { onUnusable }) });
  });
  if (certificates.length + unusable === 0)
    throw new InputError(`${nameOf(location)}: it holds no certificate`);
  return certificates;
}
