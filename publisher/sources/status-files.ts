import { Certificate } from '../../certs/certificate.js';
import { certificatesIn, readPemReport } from '../../certs/files/certificates.js';
import {
  contentOf,
  type FileContent,
  type FileItem,
  filesAt,
  itemsOf,
  placeOf,
  type ReadOptions,
  wrongKind,
} from '../../certs/files/items.js';
import { textAround } from '../../certs/files/pem.js';
import type { Table } from '../../certs/files/table.js';
import { readSigned } from '../../certs/signed.js';
import { InputError, within } from '../../shared/base/errors.js';
import { readFile } from '../../shared/io/files.js';
import { looksLikeFilter } from '../../shared/leaves/crlite.js';
import { fingerprintIn, readFingerprintTable, STATUS_COLUMN } from './ccadb-records.js';
import { type CrlSet, isCrlSet, readCrlSet } from './crlset.js';
import { type ListEntry, readFingerprintList, readFingerprintsAround } from './fingerprint-list.js';
import { type OneCrl, readOneCrl } from './onecrl.js';

/** One piece of content in a file of revocations. A PEM file can have several. */
export type StatusPart =
  | { readonly kind: 'onecrl'; readonly list: OneCrl }
  | { readonly kind: 'crlset'; readonly set: CrlSet }
  | { readonly kind: 'ccadb'; readonly table: Table }
  | { readonly kind: 'crl'; readonly der: Buffer; readonly place: string }
  | { readonly kind: 'list'; readonly entries: readonly ListEntry[] }
  /** Certificates that come with a CRL to show who signed it. */
  | { readonly kind: 'signers'; readonly entries: readonly Required<ListEntry>[] };

export type StatusFile = StatusPart & { readonly file: string };

const JSON_START = /^\s*(\{|\[\s*[{\]])/;

function entryFor(certificate: Certificate, place: string): Required<ListEntry> {
  return { fingerprint: certificate.fingerprint, place, certificate };
}

/** The certificates that signed one of the CRLs, and the chain above those signers. */
function signersAmong(certificates: readonly Certificate[], crls: readonly FileItem[]): Set<Certificate> {
  const signed = certificates.length > 0 ? crls.map(({ der }) => readSigned(der)) : [];
  const signers = new Set(
    certificates.filter(({ publicKey }) => signed.some((crl) => publicKey.verifies(crl))),
  );
  for (const signer of signers) {
    for (const above of certificates)
      if (above.subject.key === signer.issuer.key && signer.isSignedBy(above)) signers.add(above);
  }
  return signers;
}

function readItems(items: readonly FileItem[], text: string): StatusPart[] {
  const placed = items.map((item, i) => ({ ...item, place: placeOf(item, i) }));
  const ofKind = (wanted: FileItem['kind']): typeof placed => placed.filter(({ kind }) => kind === wanted);
  const crls = ofKind('crl');
  const certificates = ofKind('certificate');
  // A private key may share a file with its certificate. A key with no certificate would revoke nothing.
  const [stray] = [...ofKind('request'), ...ofKind('public-key'), ...(certificates[0] ? [] : ofKind('key'))];
  if (stray) throw new InputError(`${stray.place}: ${wrongKind([stray], 'certificate').message}`);
  if (crls.length + certificates.length === 0) throw wrongKind(items, 'certificate');

  const parsed = certificates.map(({ der, place }) => within(place, () => Certificate.parse(der)));
  const entries = parsed.map((certificate, i) => entryFor(certificate, certificates[i]!.place));
  const signers = signersAmong(parsed, crls);
  const objects = items.map(({ der }) => der);
  const around = items[0]?.block ? readFingerprintsAround(textAround(text), objects) : [];
  const parts: StatusPart[] = [
    ...crls.map(({ der, place }) => ({ kind: 'crl' as const, der, place })),
    { kind: 'list', entries: [...entries.filter(({ certificate }) => !signers.has(certificate)), ...around] },
    { kind: 'signers', entries: entries.filter(({ certificate }) => signers.has(certificate)) },
  ];
  return parts.filter((part) => !('entries' in part) || part.entries.length > 0);
}

function readTableParts(table: Table, content: FileContent): StatusPart[] {
  if (table.rows.length === 0) throw new InputError('the table has no rows');
  if (table.columns.some((column) => /[0-9a-f]{64}/.test(column)))
    throw new InputError(
      `row ${table.title.split('\n').length}: the header row has a fingerprint in it; put the column names in a row of their own`,
    );
  const above = readParts({ text: table.title }, {}, (text) => readFingerprintsAround(text, []));
  if (table.columns.includes(STATUS_COLUMN)) return [{ kind: 'ccadb', table }, ...above];
  if (table.columns.includes('certificaterecordtype') && !readPemReport(content))
    throw new InputError('the report has no "Revocation Status" column');
  const entries = readPemReport(content)
    ? certificatesIn(content).map((certificate, i) => entryFor(certificate, `certificate ${i + 1}`))
    : table.rows.map((row) => ({ fingerprint: fingerprintIn(row), place: `row ${row.number}` }));
  return [{ kind: 'list', entries }, ...above];
}

function readParts(
  content: FileContent,
  options: ReadOptions,
  readText: (text: string) => ListEntry[],
): StatusPart[] {
  const items = itemsOf(content, options);
  const { text = '' } = content;
  if (items.length > 0 || content.text === undefined) return readItems(items, text);
  const entries = readText(text);
  return entries.length > 0 ? [{ kind: 'list', entries }] : [];
}

function refuseFilter(): never {
  throw new InputError('it is a CRLite filter; give --leaf-status the folder with the manifest.json');
}

function readIfTable(content: FileContent): StatusPart[] | false {
  const table = readPemReport(content) ?? readFingerprintTable(content.text ?? '');
  return table !== undefined && table.columns.length > 1 && readTableParts(table, content);
}

/** The input formats, tried in this order. Each reads a file of its own format, and returns false for any other. */
const FORMATS: readonly ((bytes: Buffer, content: () => FileContent) => StatusPart[] | false)[] = [
  (bytes) => isCrlSet(bytes) && [{ kind: 'crlset', set: readCrlSet(bytes) }],
  (bytes) => looksLikeFilter(bytes) && refuseFilter(),
  (_, content) =>
    JSON_START.test(content().text ?? '') && [{ kind: 'onecrl', list: readOneCrl(content().text!) }],
  (_, content) => readIfTable(content()),
];

/** A file in none of the `FORMATS` must hold certificates, CRLs or fingerprints. */
function readStatusFile(bytes: Buffer, options: ReadOptions): StatusPart[] {
  // `contentOf` may refuse a file in a binary format, so it runs only when a format asks for it.
  let decoded: FileContent | undefined;
  const content = (): FileContent => (decoded ??= contentOf(bytes));
  for (const read of FORMATS) {
    const parts = read(bytes, content);
    if (parts) return parts;
  }
  return readParts(content(), options, readFingerprintList);
}

/** Reads a file or folder of revocations. The content of each file, not its name, decides its format. */
export function readStatusFiles(location: string, options: ReadOptions): StatusFile[] {
  return filesAt(location).flatMap((file) => {
    const bytes = readFile(file);
    return within(file, () => readStatusFile(bytes, options).map((part) => ({ ...part, file })));
  });
}

/** Reads the argument of a flag that accepts only certificates or their fingerprints. */
export function readFingerprints(location: string, options: ReadOptions): (ListEntry & { file: string })[] {
  return readStatusFiles(location, options).flatMap(({ file, ...part }) => {
    if (part.kind === 'list') return part.entries.map((entry) => ({ ...entry, file }));
    throw new InputError(
      `${file}: it holds another kind of revocation data; give certificates or SHA-256 fingerprints here`,
    );
  });
}
