import { Reader, Writer } from '../base/bytes.js';
import { DIGEST_BYTES, hash } from '../base/hash.js';

const MAGIC = 'LRP+';
const FORMAT_VERSION = 1;
const KINDS = [
  'checkpoint',
  'delta',
  'range',
  'roots',
  'ledger',
  'state',
  'pin',
  'intermediates',
  'installed-intermediates',
  'leaf-listing',
  'leaf-set',
  'leaf-setting',
  'delegation',
  'past',
] as const;

export type ContainerKind = (typeof KINDS)[number];

/** The words by which an error says that a file is not damaged, but has a later format. */
export const NEEDS_NEWER_RELEASE = 'needs a newer lrplus';

type Fail = (problem: string) => Error;

/** Writes the header of every binary file that lrplus signs or stores: the magic, the format version and the kind. */
export function startContainer(kind: ContainerKind): Writer {
  return new Writer().bytes(Buffer.from(MAGIC)).uint(FORMAT_VERSION, 1).varint(KINDS.indexOf(kind));
}

export function isContainer(bytes: Uint8Array): boolean {
  return String.fromCharCode(...bytes.subarray(0, MAGIC.length)) === MAGIC;
}

export function openContainer<Kind extends ContainerKind>(
  bytes: Uint8Array,
  expected: readonly Kind[],
  fail: Fail,
): { kind: Kind; reader: Reader } {
  const reader = new Reader(bytes, fail);
  if (!isContainer(reader.take(MAGIC.length))) reader.fail('it is not an lrplus file');
  const version = reader.uint(1);
  if (version !== FORMAT_VERSION) reader.fail(`format version ${version} ${NEEDS_NEWER_RELEASE}`);
  const kind = reader.oneOf(KINDS, 'file kind') as Kind;
  if (!expected.includes(kind)) reader.fail(`it is a ${kind} file, not a ${expected.join(' or ')} file`);
  return { kind, reader };
}

export function containerKind(bytes: Uint8Array, fail: Fail): ContainerKind {
  return openContainer(bytes, KINDS, fail).kind;
}

/** Appends a checksum, which detects damage to a local file. A checksum does not protect against an attacker. */
export function seal(writer: Writer): Buffer {
  return writer.hex(hash('CHECKSUM', [writer.finish()])).finish();
}

export function unseal(bytes: Uint8Array, kind: ContainerKind, fail: Fail): Reader {
  const body = bytes.subarray(0, Math.max(0, bytes.length - DIGEST_BYTES));
  if (new Reader(bytes.subarray(body.length), fail).digest() !== hash('CHECKSUM', [body])) {
    throw fail('its checksum does not match');
  }
  return openContainer(body, [kind], fail).reader;
}
