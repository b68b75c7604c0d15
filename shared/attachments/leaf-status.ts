import { memoize } from '../base/memoize.js';
import { decodeListing, leafDigest, listingDigest } from '../leaves/listing.js';
import { LeafStatus } from '../leaves/status.js';
import type { AttachmentKind } from './attachment.js';

// A listing is needed both to find the files and to open them, and is decoded once.
const sourcesIn = memoize(decodeListing);

/** The files that say which leaves are revoked. The state binds a listing, and the listing binds the other files. */
export const LEAF_STATUS_FILES: AttachmentKind<LeafStatus | undefined> = {
  label: 'leaf status',
  prefix: 'leaves',
  // A missing file must never read as "not revoked".
  isEssential: true,
  isForOrigins: true,
  keptWith: 'head',
  digestOf: leafDigest,
  partsOf({ sources }, find) {
    const digest = listingDigest(sources);
    if (!digest) return [];
    const listing = find({ digest });
    return [{ digest }, ...(listing ? sourcesIn(listing).flatMap(({ files }) => files) : [])];
  },
  open(parts, { sources }) {
    const digest = listingDigest(sources);
    return digest && new LeafStatus(sourcesIn(parts.get(digest)!), sources, parts);
  },
};
