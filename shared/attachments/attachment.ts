import { UpdateError } from '../base/errors.js';
import { type Digest, hash } from '../base/hash.js';
import { LIMITS } from '../base/limits.js';
import type { Snapshot } from '../state/patch.js';

// An attachment is data that travels beside the signed updates, such as a view's root certificates. It needs no
// signature of its own: it consists of parts, and the signed state determines the digest of every part.

/** One certificate or file of an attachment, as the signed state describes it. */
export interface Part {
  readonly digest: Digest;
  readonly bytes?: number;
  /** A CRC-32, which detects damage to an installed copy much faster than the digest does. */
  readonly checksum?: number;
}

/** The contents of parts, by digest. */
export type Parts = ReadonlyMap<Digest, Buffer>;

/** Returns the verified content of a part, or undefined if the caller does not have it. */
export type PartLookup = (part: Part) => Buffer | undefined;

/** The format of a feed file that holds many small parts. */
export interface BundleFormat {
  /** A bundle's file name comes from a hash of its parts' digests. This is the label of that hash. */
  readonly hashLabel: string;
  /** Whether the parts must be in the order in which the state lists them. */
  readonly isOrdered: boolean;
  /** Whether a feed also has bundles of just the parts that were added since each earlier epoch. */
  readonly isIncremental: boolean;
  /** The most bytes that a client decodes from one bundle. */
  readonly maxContentBytes: number;
  encode(contents: readonly Uint8Array[]): Buffer;
  decode(file: Uint8Array): Buffer[];
}

/** Describes one kind of attachment. `Content` is its decoded form, which the verifier uses. */
export interface AttachmentKind<Content = unknown> {
  /** The attachment's name in messages. */
  readonly label: string;
  /** The first word in the names of the attachment's files. */
  readonly prefix: string;
  /**
   * If a part is missing, whether the client refuses connections. Otherwise it warns, and runs without the attachment.
   */
  readonly isEssential: boolean;
  /** Whether origins fetch the attachment, as well as clients. */
  readonly isForOrigins: boolean;
  /** How long a feed keeps the files: as long as the epoch's checkpoint, or only while clients may still use its head. */
  readonly keptWith: 'checkpoint' | 'head';
  /** Advice to add to the error if a sync cannot fetch the attachment. */
  readonly fetchAdvice?: string;
  /** Without a bundle format, each part is a file of its own. */
  readonly bundle?: BundleFormat;
  digestOf(content: Uint8Array): Digest;
  /** The parts that a state binds. A part may list further parts, which are included once `find` has that part. */
  partsOf(snapshot: Snapshot, find: PartLookup): Part[];
  /** Decodes the attachment from all of its parts. Throws an `UpdateError` if a part is malformed. */
  open(parts: Parts, snapshot: Snapshot): Content;
}

/** A file in a view's folder of a feed, with the parts that it must hold. */
export interface AttachmentFile {
  readonly name: string;
  readonly digests: readonly Digest[];
  readonly maxBytes: number;
}

export interface FoundParts {
  readonly all: readonly Part[];
  readonly found: Parts;
  readonly missing: readonly Part[];
}

/** A file is named after its content, so no cache can ever hold two versions of it. */
export function attachmentFileName({ prefix }: AttachmentKind, digest: Digest): string {
  return `${prefix}-${digest.slice(0, 16)}.lrp`;
}

export function isFileOfKind({ prefix }: AttachmentKind, name: string): boolean {
  return /^(.+)-[0-9a-f]{16}\.lrp$/.exec(name)?.[1] === prefix;
}

/** Looks up each part that a state binds. */
export function findParts(kind: AttachmentKind, snapshot: Snapshot, find: PartLookup): FoundParts {
  const all = kind.partsOf(snapshot, find);
  const found = new Map<Digest, Buffer>();
  const missing: Part[] = [];
  for (const part of all) {
    const content = find(part);
    if (content) found.set(part.digest, content);
    else missing.push(part);
  }
  return { all, found, missing };
}

/** Returns the files that a client must fetch to get the `wanted` parts. `all` lists every part of the attachment. */
export function filesFor(kind: AttachmentKind, wanted: readonly Part[], all = wanted): AttachmentFile[] {
  const { bundle } = kind;
  if (!bundle || wanted.length === 0) {
    return wanted.map(({ digest, bytes = LIMITS.updateBytes }) => ({
      name: attachmentFileName(kind, digest),
      digests: [digest],
      maxBytes: bytes,
    }));
  }
  // A feed has no separate bundle for more than half of the parts, since that would save little.
  const isPartial = bundle.isIncremental && 2 * wanted.length <= all.length;
  const digests = (isPartial ? wanted : all).map(({ digest }) => digest);
  const name = attachmentFileName(kind, hash(bundle.hashLabel, digests));
  return [{ name, digests, maxBytes: LIMITS.updateBytes }];
}

/** Returns the parts in a file. They must be exactly the expected parts, so a server cannot alter, add or omit one. */
export function verifyFile(
  kind: AttachmentKind,
  { name, digests }: Pick<AttachmentFile, 'name' | 'digests'>,
  file: Buffer,
): Parts {
  const contents = kind.bundle?.decode(file) ?? [file];
  if (contents.length === digests.length) {
    const parts = new Map(contents.map((content) => [kind.digestOf(content), content]));
    const isInOrder = !kind.bundle?.isOrdered || [...parts.keys()].join() === digests.join();
    if (isInOrder && digests.every((digest) => parts.has(digest))) return parts;
  }
  throw new UpdateError(
    'root-mismatch',
    `${name} does not hold the ${kind.label} that the signed state names`,
  );
}
