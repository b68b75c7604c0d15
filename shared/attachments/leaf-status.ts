import { decodeListing, leafDigest, type LeafSource, listingDigest } from '../leaves/listing.js';
import { LeafStatus } from '../leaves/status.js';
import type { AttachmentKind } from './attachment.js';

// A listing is needed both to find the files and to open them, and is decoded once.
const listings = new WeakMap<Buffer, LeafSource[]>();

function sourcesIn(listing: Buffer): LeafSource[] {
  if (!listings.has(listing)) listings.set(listing, decodeListing(listing));
  return listings.get(listing)!;
}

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
