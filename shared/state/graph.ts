import { UpdateError } from '../base/errors.js';
import { type Digest, hash, utf8 } from '../base/hash.js';
import type { CertId, Stream } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { grouped } from '../base/text.js';
import { edgeStreams, rootStreams } from './compiler.js';

export const ROLES = ['intermediate', 'root', 'root-with-policy'] as const;
export type Role = (typeof ROLES)[number];

/** A certificate's node in the issuer graph of a view. */
export interface GraphNode {
  readonly role: Role;
  /** The lowest id among the view's certificates with this subject and key. No lineage may repeat a `twin`. */
  readonly twin: CertId;
  /** The ids of the certificates that can be this certificate's issuer, sorted. */
  readonly parents: readonly CertId[];
}

export interface Graph {
  node(id: CertId): GraphNode | undefined;
  children(id: CertId): readonly CertId[];
}

export function isRoot(node: GraphNode | undefined): boolean {
  return node !== undefined && node.role !== 'intermediate';
}

export function nodeDigest(node: GraphNode): Digest {
  return hash('GRAPH-NODE', [utf8(node.role), node.twin, ...node.parents]);
}

export function sameNode(a: GraphNode, b: GraphNode): boolean {
  return a.role === b.role && a.twin === b.twin && a.parents.join() === b.parents.join();
}

/** Lists a certificate's streams: its root streams if it is a root, then two streams for each parent. */
export function streamsOf(id: CertId, node: GraphNode): Stream[] {
  const streams = isRoot(node) ? rootStreams(id, node.role === 'root-with-policy') : [];
  for (const parent of node.parents) streams.push(...edgeStreams(id, parent));
  return streams;
}

/**
 * Calls `visit` once for each lineage (issuer first, root last) that contains a certificate in `through`. The work
 * is proportional to the number of such lineages, not to the size of the graph.
 */
export function forEachLineage(
  graph: Graph,
  through: ReadonlySet<CertId>,
  visit: (lineage: readonly CertId[]) => void,
): void {
  let steps = 0;
  let found = 0;

  /** Returns the node of `id`, unless adding it would make the lineage too long or a loop (RFC 4158, 5.2). */
  function admit(id: CertId, twins: readonly CertId[]): GraphNode | undefined {
    steps++;
    if (steps > LIMITS.lineageSteps || found > LIMITS.contexts) {
      throw new UpdateError(
        'too-large',
        `the certificate graph has more than ${grouped(LIMITS.contexts)} lineages, or listing them takes too many steps`,
      );
    }
    const node = graph.node(id);
    return node && twins.length <= LIMITS.lineageEdges && !twins.includes(node.twin) ? node : undefined;
  }

  function descend(lineage: readonly CertId[], twins: readonly CertId[]): void {
    found++;
    visit(lineage);
    for (const child of graph.children(lineage[0]!)) {
      const node = admit(child, twins);
      if (node) descend([child, ...lineage], [node.twin, ...twins]);
    }
  }

  // Each lineage is visited from its topmost certificate in `through`. Skipping parents in `through` avoids repeats.
  function climb(id: CertId, below: readonly CertId[], twins: readonly CertId[]): void {
    const node = admit(id, twins);
    if (!node) return;
    const path = below.concat(id);
    const seen = twins.concat(node.twin);
    if (isRoot(node)) descend(path, seen);
    for (const parent of node.parents) if (!through.has(parent)) climb(parent, path, seen);
  }

  for (const id of through) climb(id, [], []);
}
