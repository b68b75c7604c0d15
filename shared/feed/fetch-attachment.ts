import {
  type AttachmentFile,
  type AttachmentKind,
  filesFor,
  findParts,
  type PartLookup,
  type Parts,
  verifyFile,
} from '../attachments/attachment.js';
import { type RootCertificates, ROOTS } from '../attachments/roots.js';
import { UpdateError } from '../base/errors.js';
import type { Digest } from '../base/hash.js';
import type { CertId } from '../base/identity.js';
import type { ClosureState } from '../state/state.js';
import type { FeedReader } from './reader.js';
import { isUnavailable } from './source.js';

export interface FetchOptions {
  /** Finds the parts that need not be downloaded. */
  readonly held?: PartLookup;
  /** Lets several views share one download of a file. */
  readonly share?: (file: AttachmentFile, download: () => Promise<Parts>) => Promise<Parts>;
  /** Is called with the reason if an incremental bundle is refused and the complete bundle is fetched instead. */
  readonly onDetour?: (problem: string) => void;
}

/** Returns every part of an attachment, each verified against the signed state, or throws. */
export async function fetchAttachment(
  reader: FeedReader,
  kind: AttachmentKind,
  { snapshot }: ClosureState,
  { held, share = (_, download) => download(), onDetour }: FetchOptions = {},
): Promise<Parts> {
  const fetched = new Map<Digest, Buffer>();
  const fetchFiles = async (files: readonly AttachmentFile[]): Promise<void> => {
    for (const file of files) {
      const download = async (): Promise<Parts> =>
        verifyFile(kind, file, await reader.file(file.name, file.maxBytes));
      for (const [digest, content] of await share(file, download)) fetched.set(digest, content);
    }
  };
  // A fetched part may list further parts, which takes another round.
  for (;;) {
    const { all, found, missing } = findParts(
      kind,
      snapshot,
      (part) => fetched.get(part.digest) ?? held?.(part),
    );
    if (missing.length === 0) return found;
    const files = filesFor(kind, missing, all);
    try {
      await fetchFiles(files);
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
