import type { Digest } from '../../shared/base/hash.js';
import { encodeListing, LEAF_STATUS, leafDigest, type LeafSource } from '../../shared/leaves/listing.js';
import type { Source } from '../../shared/state/records.js';
import type { ViewGraph } from '../graph/view-graph.js';
import { key } from '../sources/keys.js';
import { evidenceOf, type Observation, type RunClock } from '../sources/observation.js';
import { isSpokenFor } from './issuers.js';
import { CRLSET_LEAVES, type LeafFileStore } from './leaf-edition.js';
import { keysIn, listedBy } from './leaf-sets.js';
import type { LeafMemory } from './memory.js';

export interface ViewLeaves {
  readonly listed: readonly LeafSource[];
  /** The listing, by its digest. Absent if the view has no leaf status. */
  readonly listing: readonly [Digest, Buffer] | undefined;
  /** The state's entries for them. */
  readonly entries: ReadonlyMap<string, Source>;
}

/** What a memory of leaves means for a view. The CRL of a CA that the view lacks costs its clients nothing. */
export function indexLeaves(
  memories: readonly LeafMemory[],
  graph: ViewGraph,
  { at, horizon }: RunClock,
): ViewLeaves {
  const listed: LeafSource[] = [];
  const entries = new Map<string, Source>();
  for (const { name, label, kind, signer, points, files, lifted, horizon: own } of memories) {
    const issuers = signer
      ? [...graph].flatMap(([id, { certificate }]) => (isSpokenFor(signer, certificate) ? id : []))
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

/** A CRL for leaves may list a CA too, and a fingerprint may turn out to be one's. Clients ask only about leaves. */
export function authoritiesListed(
  memories: readonly LeafMemory[],
  graphs: readonly ViewGraph[],
  store: LeafFileStore,
  at: number,
): Observation[] {
  const sets = memories.filter(({ kind, name }) => kind !== 'filters' && name !== CRLSET_LEAVES);
  const revoked = new Map<string, number>();
  for (const source of sets) {
    const lists = listedBy(source, store);
    for (const { certificate, parents } of graphs.flatMap((graph) => [...graph.values()])) {
      const issuer = parents[0] ?? (source.signer && certificate.isSelfIssued ? certificate : undefined);
      if (keysIn(source, certificate, issuer).some(lists))
        revoked.set(key.certificate(certificate.fingerprint), at);
    }
  }
  if (revoked.size === 0) return [];
  const label = 'a source of leaf status';
  const silence = { horizon: undefined, watermark: undefined, evidence: evidenceOf([]), size: 0, covers: [] };
  return [
    { name: 'listed-with-leaves', label, about: label, contract: 'C', proof: 'none', ...silence, revoked },
  ];
}
