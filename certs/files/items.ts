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
  'trust-list': 'a Microsoft trust list (which publish accepts only with --view)',
  other: 'something else',
} as const;

/** A certificate, key or other object found in a file, with its PEM or PKCS wrapping removed. */
export interface FileItem {
  readonly kind: keyof typeof DESCRIPTIONS;
  readonly der: Buffer;
  /** The PEM block that held the item, if the file is PEM. */
  readonly block?: PemBlock;
  /** Whether OpenSSL trust settings in the file say that the certificate is not a root for TLS servers. */
  readonly excludesServers?: boolean;
}

/** Describes an item's position in its file, for messages. */
export function placeOf({ block }: FileItem, index: number): string {
  return block ? `line ${block.line}` : `item ${index + 1}`;
}

export interface ReadOptions {
  /** Decrypts encrypted keys and PKCS#12 files. */
  readonly passphrase?: string | undefined;
}

export type FileContent = { readonly binary: Buffer; readonly text?: undefined } | { readonly text: string };

/** The kind of item for each PEM label. `detect` means that the label is not reliable, so the ASN.1 decides. */
const LABELS: readonly [RegExp, FileItem['kind'] | 'detect'][] = [
  [/REQUEST$/, 'request'],
  [/PRIVATE KEY$/, 'key'],
  [/PUBLIC KEY$/, 'public-key'],
  [/CRL$/, 'crl'],
  [/CERTIFICATE$|^PKCS|^CMS$/, 'detect'],
  [/PARAMETERS$/, 'other'],
];

/** Tells a CRL, a signing request and a certificate apart by the tags of the fields that are signed. */
function signedKind(tbs: Element): FileItem['kind'] {
  const tags = tbs.children().map((field) => field.tag);
  if (tags.includes(TAG.utcTime) || tags.includes(TAG.generalizedTime)) return 'crl';
  return tags.length <= 4 && tags[0] === TAG.integer && tags[3] !== TAG.sequence ? 'request' : 'certificate';
}

function detectItems(element: Element, options: ReadOptions): FileItem[] {
  const [first, second, third] = element.children();
  if (first?.tag === TAG.oid && second?.tag === explicit(0)) return readPkcs7(element);
  if (first?.tag === TAG.integer && first.content[0] === 3 && second?.tag === TAG.sequence) {
    return readPkcs12(element, options.passphrase);
  }
  const der = element.bytes;
  if (first?.tag === TAG.integer || second?.tag === TAG.octetString) return [{ kind: 'key', der }];
  if (second?.tag === TAG.bitString) return [{ kind: 'public-key', der }];
  if (first && third?.tag === TAG.bitString) return [{ kind: signedKind(first), der }];
  return malformed('the data is ASN.1, but is not a certificate, a key or a bundle');
}

/** Reads OpenSSL's trust settings, which follow the certificate in a TRUSTED CERTIFICATE block. */
function settingsExcludeServers(settings: Buffer): boolean {
  if (settings.length === 0) return false;
  const fields = Element.parse(settings).fields();
  const listsServers = (list: Element | undefined): boolean | undefined =>
    list?.children(list.tag).some((purpose) => coversServerAuth(purpose.oid()));
  const trusted = listsServers(fields.optional(TAG.sequence));
  const rejected = listsServers(fields.optional(explicit(0)));
  return rejected === true || trusted === false;
}

function itemsOfBlock(block: PemBlock, options: ReadOptions): FileItem[] {
  const [, kind] = LABELS.find(([pattern]) => pattern.test(block.label)) ?? [];
  if (!kind) malformed(`a PEM block of type ${block.label} is not supported; remove it from the file`);
  if (kind !== 'detect') return [{ kind, der: block.der, block }];
  try {
    const element =
      block.label === 'TRUSTED CERTIFICATE' ? Element.first(block.der) : Element.parse(block.der, true);
    const excludesServers = settingsExcludeServers(block.der.subarray(element.bytes.length));
    return detectItems(element, options).map((item) => ({ ...item, block, excludesServers }));
  } catch (error) {
    // The PEM block itself is intact. The caller will fail to parse the certificate, and may choose to skip it.
    if (error instanceof InputError && block.label === 'CERTIFICATE')
      return [{ kind: 'certificate', der: block.der, block }];
    throw error;
  }
}

function itemsOfDer(bytes: Buffer, options: ReadOptions): FileItem[] {
  const items: FileItem[] = [];
  for (let rest = bytes; !rest.every((byte) => byte === 0 || byte === 0x0a || byte === 0x0d);) {
    const element = Element.first(rest, true);
    for (const item of detectItems(element, options)) items.push(item);
    rest = rest.subarray(element.bytes.length);
  }
  return items;
}

/** The SEQUENCE tag is also the character "0", so also look for a long-form length or an INTEGER or OID tag. */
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
      'the file is a Java keystore; convert it with ' +
        '"keytool -importkeystore -srckeystore FILE -destkeystore FILE.p12 -deststoretype PKCS12"',
    );
  }
}

/** Classifies a file's bytes as DER or text, and decodes text. */
export function contentOf(bytes: Buffer): FileContent {
  if (isDer(bytes)) return { binary: bytes };
  if (/^(feedfeed|cececece)0000/.test(bytes.toString('hex', 0, 6))) throw new JavaKeystore();
  if (bytes.toString('latin1', 0, 8) === 'MSCF\0\0\0\0')
    throw new InputError('the file is a Windows cabinet; unpack it with "expand" or "cabextract"');
  // Text copied from Windows' dialogs comes with invisible direction marks.
  const text = decodeText(bytes).replace(/[\u200E\u200F\u202A-\u202E\u2060\u2066-\u2069]/g, '');
  if (!/\S/.test(text)) throw new InputError('the file is empty');
  return { text };
}

/** Returns every item in PEM, DER, bare base64, PKCS#7 or PKCS#12 content. Any other text has no items. */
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

/** Makes the error for a file that has no item of the wanted kind. It says what the file holds instead. */
export function wrongKind(items: readonly FileItem[], wanted: FileItem['kind']): InputError {
  const found = [
    ...new Set(items.filter(({ kind }) => kind !== 'other').map(({ kind }) => DESCRIPTIONS[kind])),
  ];
  const expected = DESCRIPTIONS[wanted];
  return new InputError(
    found.length > 0
      ? `it holds ${found.join(' and ')}, not ${expected}`
      : `it does not hold ${expected} in any known format`,
  );
}

/** A path, or the content itself as bytes or PEM text. */
export type Input = string | Uint8Array;

export function isPath(input: Input): input is string {
  return typeof input === 'string' && !input.includes('-----BEGIN');
}

/** Names an input in messages. Content is never quoted, because it may be a private key. */
export function nameOf(input: Input): string {
  return isPath(input) ? input : 'the data given';
}

/** Passes an input's content to `read`, and puts the input's name before any error message. */
export function readContent<T>(input: Input, read: (content: FileContent) => T): T {
  const bytes = isPath(input) ? readFile(input) : Buffer.from(input);
  return within(nameOf(input), () => read(contentOf(bytes)));
}

/**
 * Returns `location` if it is a file, or else the files below it, sorted by name. Hidden files are left out,
 * and a file with several links is listed once. A broken link is an error unless `onDangling` is set.
 */
export function filesAt(location: string, onDangling?: (link: string) => void): string[] {
  if (!isFolder(location)) return [location];
  const files: string[] = [];
  const seen = new Set<string>();
  const walk = (entry: string, depth: number): void => {
    if (onDangling && isDangling(entry)) return onDangling(entry);
    const real = reading(entry, () => fs.realpathSync(entry));
    if (seen.has(real)) return;
    seen.add(real);
    if (seen.size > LIMITS.folderFiles || depth > LIMITS.folderDepth) {
      throw new InputError(
        `${location}: the folder has more than ${LIMITS.folderFiles} files or ${LIMITS.folderDepth} levels; name a smaller one`,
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
