import type { Digest } from '../../shared/base/hash.js';
import { encodeListing, LEAF_STATUS, leafDigest, type LeafSource } from '../../shared/leaves/listing.js';
import type { Source } from '../../shared/state/records.js';
import type { ViewGraph } from '../graph/view-graph.js';
import { evidenceOf, type RunClock } from '../sources/edition.js';
import { isSignerFor } from './issuers.js';
import type { LeafMemory } from './memory.js';

export interface ViewLeaves {
  readonly listed: readonly LeafSource[];
  /** The digest and bytes of the file that lists the sources. Undefined if the view has no leaf status. */
  readonly listing: readonly [Digest, Buffer] | undefined;
  /** The signed state's source entries for leaf status. */
  readonly entries: ReadonlyMap<string, Source>;
}

/** Selects a view's leaf status. A CRL is left out if its CA is not in the view, so that clients do not fetch it. */
export function indexLeaves(
  memories: readonly LeafMemory[],
  graph: ViewGraph,
  { at, horizon }: RunClock,
): ViewLeaves {
  const listed: LeafSource[] = [];
  const entries = new Map<string, Source>();
  for (const { name, label, kind, signer, points, files, lifted, horizon: own } of memories) {
    const issuers = signer
      ? [...graph].flatMap(([id, { certificate }]) => (isSignerFor(signer, certificate) ? id : []))
      : [];
    if (signer && issuers.length === 0) continue;
    listed.push({ name, label, kind, issuers, points, files, lifted });
    const evidence = evidenceOf(files.map(({ digest }) => digest));
    if (own !== null) entries.set(name, { contract: 'F', horizon: Math.min(own, at + horizon), evidence });
  }
  if (listed.length === 0) return { listed, listing: undefined, entries };
  const listing = encodeListing(listed);
  const evidence = leafDigest(listing);
  entries.set(LEAF_STATUS, { contract: 'F', horizon: at + horizon, evidence });
  return { listed, listing: [evidence, listing], entries };
}
