import { crc32 } from 'node:zlib';
import { UpdateError } from '../base/errors.js';
import { type Digest, hash } from '../base/hash.js';
import type { CertId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import type { Source } from '../state/records.js';
import { openContainer, startContainer } from '../update/container.js';
import { KEY_BYTES } from './key-set.js';

/** The name of the state's source entry that holds the digest of the listing, the file that lists all leaf status. */
export const LEAF_STATUS = 'leaf-status';

export const LEAF_SOURCE_KINDS = ['filters', 'crl', 'list'] as const;

export interface LeafFile {
  readonly digest: Digest;
  readonly bytes: number;
  /** The CRC-32 of the file. */
  readonly checksum: number;
}

/**
 * One source of leaf status in a listing. Every source can revoke leaves. A source also covers leaves if the state
 * has a source entry with the same name, until that entry's horizon.
 */
export interface LeafSource {
  readonly name: string;
  /** What error messages call this source. */
  readonly label: string;
  readonly kind: (typeof LEAF_SOURCE_KINDS)[number];
  /** For a CRL, the CAs whose leaves it applies to. */
  readonly issuers: readonly CertId[];
  /** For a partitioned CRL, its distribution points. It covers only leaves that name one of them. */
  readonly points: readonly string[] | undefined;
  readonly files: readonly LeafFile[];
  /** Entries in this source's files whose revocation has been lifted. */
  readonly lifted: readonly string[];
}

export function isLeafSource(name: string): boolean {
  return name.startsWith('leaf-');
}

export function listingDigest(sources: ReadonlyMap<string, Source>): Digest | undefined {
  return sources.get(LEAF_STATUS)?.evidence;
}

export function leafDigest(content: Uint8Array): Digest {
  return hash('LEAF-FILE', [content]);
}

export function describeLeafFile(content: Uint8Array): LeafFile {
  return { digest: leafDigest(content), bytes: content.length, checksum: crc32(content) };
}

export function malformedLeafFile(problem: string): UpdateError {
  return new UpdateError('malformed-update', `a file of leaf status is malformed: ${problem}`);
}

/** Says which limit these sources exceed, if any. */
function exceededLimit(sources: readonly LeafSource[]): string | undefined {
  const files = sources.flatMap((source) => source.files);
  if (files.length > LIMITS.leafFiles) return `it has more than ${LIMITS.leafFiles} files`;
  if (files.some(({ bytes }) => bytes > LIMITS.updateBytes))
    return `a file is over ${LIMITS.updateBytes} bytes`;
  const total = files.reduce((sum, { bytes }) => sum + bytes, 0);
  return total > LIMITS.leafStatusBytes ? `it is over ${LIMITS.leafStatusBytes} bytes` : undefined;
}

export function encodeListing(sources: readonly LeafSource[]): Buffer {
  const writer = startContainer('leaf-listing');
  writer.list(sources, ({ name, label, kind, issuers, points, files, lifted }) => {
    writer.text(name).text(label).varint(LEAF_SOURCE_KINDS.indexOf(kind));
    writer.list(issuers, (id) => writer.hex(id)).flag(points !== undefined);
    if (points) writer.list(points, (point) => writer.blob(Buffer.from(point)));
    writer.list(files, ({ digest, bytes, checksum }) => writer.hex(digest).varint(bytes).uint(checksum, 4));
    writer.list(lifted, (key) => writer.hex(key));
  });
  return writer.finish();
}

export function decodeListing(bytes: Uint8Array): LeafSource[] {
  const { reader } = openContainer(bytes, ['leaf-listing'], malformedLeafFile);
  const sources = reader.list(() => ({
    name: reader.text(),
    label: reader.text(),
    kind: reader.oneOf(LEAF_SOURCE_KINDS, 'kind of source'),
    issuers: reader.list(() => reader.digest<CertId>()),
    points: reader.flag() ? reader.list(() => reader.blob().toString()) : undefined,
    files: reader.list(() => ({ digest: reader.digest(), bytes: reader.varint(), checksum: reader.uint(4) })),
    lifted: reader.list(() => reader.hex(KEY_BYTES)),
  }));
  reader.end();
  const excess = exceededLimit(sources);
  if (excess)
    throw new UpdateError('too-large', `the leaf status is too large for clients to fetch: ${excess}`);
  return sources;
}
