import { UpdateError } from '../base/errors.js';
import type { Digest } from '../base/hash.js';
import { LIMITS } from '../base/limits.js';
import { decodeListing, leafDigest, leafFileName, listingDigest } from '../leaves/listing.js';
import { LeafStatus } from '../leaves/status.js';
import type { ClosureState } from '../state/state.js';
import type { FeedReader } from './catch-up.js';

/** Gives the file with this digest, calling `download` only if it has no sound copy. */
export type LeafFileCache = (digest: Digest, download: () => Promise<Buffer>) => Buffer | Promise<Buffer>;

/** A state's leaf status, if it has any. It is whole or an error, so a missing file never reads as "good". */
export async function downloadLeafStatus(
  reader: FeedReader,
  { snapshot: { sources } }: ClosureState,
  cache: LeafFileCache,
): Promise<LeafStatus | undefined> {
  const files = new Map<Digest, Buffer>();
  const take = async (digest: Digest, maxBytes: number): Promise<Buffer> => {
    const content = await cache(digest, async () => {
      const fetched = await reader.file(leafFileName(digest), maxBytes);
      if (leafDigest(fetched) === digest) return fetched;
      throw new UpdateError('root-mismatch', `${leafFileName(digest)} does not match the signed state`);
    });
    files.set(digest, content);
    return content;
  };
  const listing = listingDigest(sources);
  if (!listing) return undefined;
  for (const source of decodeListing(await take(listing, LIMITS.updateBytes)))
    for (const { digest, bytes } of source.files) await take(digest, bytes);
  return new LeafStatus(sources, files);
}
