import {
  type AttachmentFile,
  type AttachmentKind,
  filesFor,
  findParts,
  type Part,
  type PartLookup,
  type Parts,
  verifyFile,
} from '../attachments/attachment.js';
import { type RootCertificates, ROOTS } from '../attachments/roots.js';
import { readOr, UpdateError } from '../base/errors.js';
import type { Digest } from '../base/hash.js';
import type { CertId } from '../base/identity.js';
import type { ClosureState } from '../state/state.js';
import type { FeedReader } from './reader.js';
import { isUnavailable, type PartialFile } from './source.js';

/** A place where downloads outlast the process, such as a `PartFolder`. No method throws. */
export interface DownloadStore {
  partial(digest: Digest): PartialFile;
  keepOnly(parts: readonly Part[]): void;
}

export interface FetchOptions {
  /** Finds the parts that need not be downloaded. */
  readonly held?: PartLookup;
  /** Lets several views share one download of a file. */
  readonly share?: (file: AttachmentFile, download: () => Promise<Parts>) => Promise<Parts>;
  /** Is called with the reason if an incremental bundle is refused and the complete bundle is fetched instead. */
  readonly onDetour?: (problem: string) => void;
  /** Keeps each part as it arrives, so that a later call continues where this one ended. Bundles are not kept. */
  readonly keep?: DownloadStore | undefined;
  /** Is called once, before the first file is downloaded. */
  readonly onDownload?: (() => void) | undefined;
}

/** Downloads and verifies a file, continuing from `partial`. If that fails, it downloads the whole file. */
async function resume(
  partial: PartialFile,
  download: (partial: PartialFile) => Promise<Parts>,
): Promise<Parts> {
  let hasResumed = false;
  const read = (maxBytes: number): Buffer => {
    const start = partial.read(maxBytes);
    hasResumed ||= start.length > 0;
    return start;
  };
  try {
    return await download({ ...partial, read });
  } catch (error) {
    if (!(error instanceof UpdateError)) throw error;
    partial.discard();
    if (!hasResumed) throw error;
    return resume({ ...partial, read: () => Buffer.alloc(0) }, download);
  }
}

/** Returns every part of an attachment, each verified against the signed state, or throws. */
export async function fetchAttachment(
  reader: FeedReader,
  kind: AttachmentKind,
  { snapshot }: ClosureState,
  { held, share = (_, download) => download(), onDetour, keep, onDownload }: FetchOptions = {},
): Promise<Parts> {
  const fetched = new Map<Digest, Buffer>();
  let hasDownloaded = false;
  const download = async (file: AttachmentFile, partial?: PartialFile): Promise<Parts> => {
    if (!hasDownloaded) onDownload?.();
    hasDownloaded = true;
    return verifyFile(kind, file, await reader.file(file.name, file.maxBytes, partial));
  };
  const fetchFile = async (file: AttachmentFile, canResume: boolean): Promise<Parts> => {
    if (!keep || kind.bundle) return download(file);
    const partial = keep.partial(file.digests[0]!);
    const kept = readOr(undefined, () => verifyFile(kind, file, partial.read(file.maxBytes)), UpdateError);
    if (kept) return kept;
    const parts = await (canResume ? resume(partial, (from) => download(file, from)) : download(file));
    partial.discard();
    for (const content of parts.values()) partial.write(content, 0);
    return parts;
  };
  const fetchFiles = async (files: readonly AttachmentFile[], canResume = false): Promise<void> => {
    for (const file of files) {
      const parts = await share(file, () => fetchFile(file, canResume));
      for (const [digest, content] of parts) fetched.set(digest, content);
    }
  };
  // A fetched part may list further parts, which takes another round.
  for (;;) {
    const { all, found, missing } = findParts(
      kind,
      snapshot,
      (part) => fetched.get(part.digest) ?? held?.(part),
    );
    // A part of unknown size is a listing. Until it has arrived, any earlier download may still be needed.
    const isListed = missing.every(({ bytes }) => bytes !== undefined);
    if (isListed) keep?.keepOnly(all);
    if (missing.length === 0) return found;
    const files = filesFor(kind, missing, all);
    try {
      await fetchFiles(files, isListed);
    } catch (error) {
      // An incremental bundle may be damaged, or absent because the client's epoch is too old.
      const wasIncremental = kind.bundle && files[0]!.digests.length < all.length;
      if (!wasIncremental || !(error instanceof UpdateError || isUnavailable(error))) throw error;
      if (error instanceof UpdateError) onDetour?.(error.message);
      await fetchFiles(filesFor(kind, all));
    }
  }
}

export async function fetchRoots(
  reader: FeedReader,
  state: ClosureState,
  held?: RootCertificates,
): Promise<RootCertificates> {
  const parts = await fetchAttachment(reader, ROOTS, state, {
    held: ({ digest }) => held?.get(digest as CertId),
  });
  return ROOTS.open(parts, state.snapshot);
}
