import fs from 'node:fs';
import path from 'node:path';
import { InputError, within } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { isDangling, isFolder, listFolder, readFile, reading } from '../../shared/io/files.js';
import { Element, explicit, malformed, TAG } from '../der.js';
import { coversServerAuth } from '../extensions.js';
import { decodeBase64, hasPem, type PemBlock, readPem } from './pem.js';
import { readPkcs12, readPkcs7 } from './pkcs.js';
import { decodeText } from './text.js';

const DESCRIPTIONS = {
  certificate: 'a certificate',
  crl: 'a CRL',
  request: 'a certificate signing request (CSR)',
  key: 'a private key',
  'public-key': 'a public key',
  'trust-list': 'a Microsoft trust list (which publish takes as --view)',
  other: 'something else',
} as const;

/** One thing found in a file, whatever it was wrapped in. */
export interface FileItem {
  readonly kind: keyof typeof DESCRIPTIONS;
  readonly der: Buffer;
  /** The block that it came from, if from PEM. */
  readonly block?: PemBlock;
  /** The file's own trust settings bar it as a root for TLS servers. */
  readonly barred?: boolean;
}

/** Where the item with this index stands in its file. */
export function placeOf({ block }: FileItem, index: number): string {
  return block ? `line ${block.line}` : `item ${index + 1}`;
}

export interface ReadOptions {
  /** For encrypted keys and PKCS#12 files. */
  readonly passphrase?: string | undefined;
}

export type FileContent = { readonly binary: Buffer; readonly text?: undefined } | { readonly text: string };

const LABELS: readonly [RegExp, FileItem['kind'] | 'sniff'][] = [
  [/REQUEST$/, 'request'],
  [/PRIVATE KEY$/, 'key'],
  [/PUBLIC KEY$/, 'public-key'],
  [/CRL$/, 'crl'],
  [/CERTIFICATE$|^PKCS|^CMS$/, 'sniff'],
  [/PARAMETERS$/, 'other'],
];

/** Tells signed objects apart by the third or fourth field of what is signed. */
function signedKind(tbs: Element): FileItem['kind'] {
  const tags = tbs.children().map((field) => field.tag);
  if (tags.includes(TAG.utcTime) || tags.includes(TAG.generalizedTime)) return 'crl';
  return tags.length <= 4 && tags[0] === TAG.integer && tags[3] !== TAG.sequence ? 'request' : 'certificate';
}

function sniff(element: Element, options: ReadOptions): FileItem[] {
  const [first, second, third] = element.children();
  if (first?.tag === TAG.oid && second?.tag === explicit(0)) return readPkcs7(element);
  if (first?.tag === TAG.integer && first.content[0] === 3 && second?.tag === TAG.sequence) {
    return readPkcs12(element, options.passphrase);
  }
  const der = element.bytes;
  if (first?.tag === TAG.integer || second?.tag === TAG.octetString) return [{ kind: 'key', der }];
  if (second?.tag === TAG.bitString) return [{ kind: 'public-key', der }];
  if (first && third?.tag === TAG.bitString) return [{ kind: signedKind(first), der }];
  return malformed('it is ASN.1, but not a certificate, key or bundle');
}

/** OpenSSL's trust settings, which follow the certificate in a TRUSTED CERTIFICATE block. */
function barsServers(settings: Buffer): boolean {
  if (settings.length === 0) return false;
  const fields = Element.parse(settings).fields();
  const [trusted, rejected] = [TAG.sequence, explicit(0)].map((tag) =>
    fields
      .optional(tag)
      ?.children(tag)
      .some((purpose) => coversServerAuth(purpose.oid())),
  );
  return rejected === true || trusted === false;
}

function itemsOfBlock(block: PemBlock, options: ReadOptions): FileItem[] {
  const kind = LABELS.find(([pattern]) => pattern.test(block.label))?.[1];
  if (!kind) malformed(`a ${block.label} block is of no use here`);
  if (kind !== 'sniff') return [{ kind, der: block.der, block }];
  try {
    const element =
      block.label === 'TRUSTED CERTIFICATE' ? Element.first(block.der) : Element.parse(block.der, true);
    const barred = barsServers(block.der.subarray(element.bytes.length));
    return sniff(element, options).map((item) => ({ ...item, block, barred }));
  } catch (error) {
    // The block is whole, so whoever parses it as the certificate it claims to be decides what that means.
    if (error instanceof InputError && block.label === 'CERTIFICATE')
      return [{ kind: 'certificate', der: block.der, block }];
    throw error;
  }
}

function itemsOfDer(bytes: Buffer, options: ReadOptions): FileItem[] {
  const items: FileItem[] = [];
  for (let rest = bytes; !rest.every((byte) => byte === 0 || byte === 0x0a || byte === 0x0d);) {
    const element = Element.first(rest, true);
    for (const item of sniff(element, options)) items.push(item);
    rest = rest.subarray(element.bytes.length);
  }
  return items;
}

/** Text may begin with "0" too, but then has neither a long-form length nor an INTEGER or OID tag near it. */
function isDer(bytes: Buffer): boolean {
  const [tag, length = 0, ...next] = bytes.subarray(0, 5);
  const inner = next[0] === TAG.sequence ? next[2] : next[0];
  return (
    tag === TAG.sequence && ((length >= 0x80 && length <= 0x84) || inner === TAG.integer || inner === TAG.oid)
  );
}

export class JavaKeystore extends InputError {
  constructor() {
    super(
      'it is a Java keystore; convert it with ' +
        '"keytool -importkeystore -srckeystore FILE -destkeystore FILE.p12 -deststoretype PKCS12"',
    );
  }
}

export function contentOf(bytes: Buffer): FileContent {
  if (isDer(bytes)) return { binary: bytes };
  if (/^(feedfeed|cececece)0000/.test(bytes.toString('hex', 0, 6))) throw new JavaKeystore();
  if (bytes.toString('latin1', 0, 8) === 'MSCF\0\0\0\0')
    throw new InputError('it is a Windows cabinet; unpack it with "expand" or "cabextract"');
  // Text copied from Windows' dialogs comes with invisible direction marks.
  const text = decodeText(bytes).replace(/[\u200E\u200F\u202A-\u202E\u2060\u2066-\u2069]/g, '');
  if (!/\S/.test(text)) throw new InputError('the file is empty');
  return { text };
}

/** Everything in PEM, DER, bare base64, PKCS#7 or PKCS#12. Nothing for text of another kind. */
export function itemsOf(content: FileContent, options: ReadOptions = {}): FileItem[] {
  if (content.text === undefined) return itemsOfDer(content.binary, options);
  if (hasPem(content.text)) {
    return readPem(content.text).flatMap((block) =>
      within(`line ${block.line}`, () => itemsOfBlock(block, options)),
    );
  }
  const bare = /^\s*M/.test(content.text) ? decodeBase64(content.text) : undefined;
  return bare && isDer(bare) ? itemsOfDer(bare, options) : [];
}

/** The error for a file that lacks what was wanted, saying what it holds instead. */
export function wrongKind(items: readonly FileItem[], wanted: FileItem['kind']): InputError {
  const found = [
    ...new Set(items.filter(({ kind }) => kind !== 'other').map(({ kind }) => DESCRIPTIONS[kind])),
  ];
  const wish = DESCRIPTIONS[wanted];
  return new InputError(
    found.length > 0
      ? `it holds ${found.join(' and ')}, not ${wish}`
      : `it does not hold ${wish} in any known form`,
  );
}

/** A path, or the content itself as bytes or PEM text. */
export type Input = string | Uint8Array;

export function isPath(input: Input): input is string {
  return typeof input === 'string' && !input.includes('-----BEGIN');
}

/** What messages call an input. They never quote content, which may be a private key. */
export function nameOf(input: Input): string {
  return isPath(input) ? input : 'the data given';
}

/** Reads an input, and puts its name in front of whatever `read` finds wrong with it. */
export function readContent<T>(input: Input, read: (content: FileContent) => T): T {
  const bytes = isPath(input) ? readFile(input) : Buffer.from(input);
  return within(nameOf(input), () => read(contentOf(bytes)));
}

/**
 * `location` itself, or the files below it in name order. Hidden files are left out, and links followed once.
 * A link that leads nowhere is an error, unless `onDangling` is there to hear of it.
 */
export function filesAt(location: string, onDangling?: (link: string) => void): string[] {
  if (!isFolder(location)) return [location];
  const files: string[] = [];
  const seen = new Set<string>();
  const walk = (entry: string, depth: number): void => {
    if (onDangling && isDangling(entry)) return onDangling(entry);
    const real = reading(entry, () => fs.realpathSync(entry));
    if (seen.has(real)) return;
    if (seen.add(real).size > LIMITS.folderFiles || depth > LIMITS.folderDepth) {
      throw new InputError(
        `${location}: more than ${LIMITS.folderFiles} files or ${LIMITS.folderDepth} levels of folders`,
      );
    }
    const status = reading(entry, () => fs.statSync(entry));
    if (status.isFile()) files.push(entry);
    if (!status.isDirectory()) return;
    for (const name of listFolder(entry)) {
      if (!/^(\.|thumbs\.db$|desktop\.ini$|__MACOSX$)/i.test(name)) walk(path.join(entry, name), depth + 1);
    }
  };
  walk(location, 0);
  if (files.length === 0) throw new InputError(`${location}: the folder is empty`);
  return files;
}
