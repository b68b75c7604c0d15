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

/** In a folder, a file with such a name must have recognizable content. Other files may be skipped. */
const CERTIFICATE_NAME = /\.(pem|crt|cer|cert|der|p7b|p7c|p12|pfx|csv|\d)$|CSVFormat/i;

export interface CertificateOptions extends ReadOptions {
  /** Leaves out each certificate whose OpenSSL trust settings exclude TLS servers. */
  readonly asRoots?: boolean;
  /** Called when a root is left out by `asRoots`, a CRL is ignored, or a file in a folder is skipped. */
  readonly onSkip?: (message: string) => void;
  /** Called for each certificate that does not parse. Without this callback, such a certificate is an error. */
  readonly onUnusable?: (problem: string, inReport?: boolean) => void;
}

/** Converts a SHA-256 fingerprint in any usual notation to lower-case hex. Returns undefined for other text. */
export function parseFingerprint(text: string): string | undefined {
  const digits = text
    .replace(/\p{Cf}/gu, '')
    .replace(/^\s*(sha-?256)?\s*(fingerprint)?\s*[=:]?\s*(0x)?/i, '')
    .replace(/[\s:'"-]/g, '');
  return /^[0-9a-f]{64}$/i.test(digits) ? digits.toLowerCase() : undefined;
}

/** Reads one entry of a file. A malformed entry is reported to `onUnusable` if that is set, or else is an error. */
function readEntry<T>({ onUnusable }: CertificateOptions, place: string, read: () => T[]): T[] {
  try {
    return within(place, read);
  } catch (error) {
    if (!(error instanceof InputError && onUnusable)) throw error;
    onUnusable(error.message, place.startsWith('row'));
    return [];
  }
}

export function certificatesInReport({ columns, rows }: Table, options: CertificateOptions): Certificate[] {
  const column = columns.find((name) => PEM_COLUMN.test(name))!;
  const entries = rows.flatMap((row) => {
    const place = `row ${row.number}`;
    return readEntry(options, place, () => {
      const items = itemsOf({ text: row.cell(column) });
      const found = items.filter(({ kind }) => kind === 'certificate');
      if (!found[0]) throw wrongKind(items, 'certificate');
      const stated = parseFingerprint(row.cell(FINGERPRINT_COLUMN));
      if (stated && stated !== sha256(found[0].der))
        throw new InputError('the certificate does not match its SHA-256 fingerprint');
      return found.map(({ der }) => ({ der, place }));
    });
  });
  return entries.flatMap(({ der, place }) => readEntry(options, place, () => [Certificate.parse(der)]));
}

class NoCertificate extends InputError {
  /** Whether the file holds something else that is recognized, such as a key. */
  readonly recognized: boolean;

  constructor(items: readonly FileItem[]) {
    super(wrongKind(items, 'certificate').message);
    this.recognized = items.length > 0;
  }
}

/** Parses a CCADB report that has a column of PEM certificates. Returns undefined for any other content. */
export function readPemReport({ text }: FileContent): Table | undefined {
  const table = text === undefined ? undefined : readTable(text, (key) => PEM_COLUMN.test(key));
  return table && table.columns.length > 1 ? table : undefined;
}

export function certificatesAmong(items: readonly FileItem[], options: CertificateOptions): Certificate[] {
  if (!items.some(({ kind }) => kind === 'certificate')) throw new NoCertificate(items);
  const crl = items.findIndex(({ kind }) => kind === 'crl');
  if (crl >= 0)
    options.onSkip?.(`${placeOf(items[crl]!, crl)}: a CRL is ignored here; pass it with --revoked`);

  return items.flatMap((item, i) => {
    if (item.kind !== 'certificate') return [];
    if (item.excludesServers && options.asRoots) {
      options.onSkip?.(`left out the root ${sha256(item.der)}, whose trust settings exclude TLS servers`);
      return [];
    }
    return readEntry(options, placeOf(item, i), () => [Certificate.parse(item.der)]);
  });
}

/** Returns the certificates in PEM, DER, PKCS#7, PKCS#12 or a CCADB PEM report, in the order of the file. */
export function certificatesIn(content: FileContent, options: CertificateOptions = {}): Certificate[] {
  const report = readPemReport(content);
  return report
    ? certificatesInReport(report, options)
    : certificatesAmong(itemsOf(content, options), options);
}

/** Runs `read` on a file or each file of a folder. A folder's files that are not certificates are skipped. */
export function readEach<T>(
  location: Input,
  options: CertificateOptions,
  read: (content: FileContent, file: string) => T[],
): T[] {
  if (!isPath(location)) return readContent(location, (content) => read(content, nameOf(location)));
  const inFolder = isFolder(location);
  const onDangling = (link: string): void => options.onSkip?.(`skipped ${link}: the symbolic link is broken`);
  return filesAt(location, onDangling).flatMap((file) => {
    try {
      return readContent(file, (content) => read(content, file));
    } catch (error) {
      const cause = error instanceof InputError ? error.cause : undefined;
      if (!inFolder || !(cause instanceof NoCertificate || cause instanceof JavaKeystore)) throw error;
      if (CERTIFICATE_NAME.test(file) && !(cause instanceof NoCertificate && cause.recognized)) throw error;
      options.onSkip?.(`skipped ${file}: ${cause.message}`);
      return [];
    }
  });
}

/** Returns `options` with an `onSkip` that puts the file's name before each message. */
export function withFileName(file: string, options: CertificateOptions): CertificateOptions {
  return { ...options, onSkip: (message) => options.onSkip?.(`${file}: ${message}`) };
}

/** Reads the certificates in a file or a folder. A file that is only partly readable is an error. */
export function readCertificates(location: Input, options: CertificateOptions = {}): Certificate[] {
  let unusable = 0;
  const certificates = readEach(location, options, (content, file) => {
    const onUnusable = (problem: string, inReport?: boolean): void => {
      unusable++;
      options.onUnusable?.(`${file}: ${problem}`, inReport);
    };
    return certificatesIn(content, {
      ...withFileName(file, options),
      ...(options.onUnusable && { onUnusable }),
    });
  });
  if (certificates.length + unusable === 0)
    throw new InputError(`${nameOf(location)}: it holds no certificate`);
  return certificates;
}
