import { UpdateError } from '../base/errors.js';
import { type Digest, hash, utf8 } from '../base/hash.js';
import type { CertId, Stream } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { grouped } from '../base/text.js';
import { edgeStreams, rootStreams } from './compiler.js';

export const ROLES = ['intermediate', 'root', 'root-with-policy'] as const;
export type Role = (typeof ROLES)[number];

/** A certificate's place in a view. */
export interface GraphNode {
  readonly role: Role;
  /** The least id among the view's certificates with this subject and key. The loop rule compares these. */
  readonly twin: CertId;
  /** Sorted. */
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

/** The streams that belong to one certificate: its root streams, then two for each parent. */
export function streamsOf(id: CertId, node: GraphNode): Stream[] {
  const streams = isRoot(node) ? rootStreams(id, node.role === 'root-with-policy') : [];
  for (const parent of node.parents) streams.push(...edgeStreams(id, parent));
  return streams;
}

/**
 * Visits once each lineage (issuer first, root last) that holds one of `through`. The work is in
 * proportion to those lineages, not to the graph.
 */
export function forEachLineage(
  graph: Graph,
  through: ReadonlySet<CertId>,
  visit: (lineage: readonly CertId[]) => void,
): void {
  let steps = 0;
  let found = 0;

  /** The node of `id`, if a lineage that already holds `twins` has room for it (RFC 4158, 5.2). */
  function admit(id: CertId, twins: readonly CertId[]): GraphNode | undefined {
    if (++steps > LIMITS.lineageSteps || found > LIMITS.contexts) {
      throw new UpdateError(
        'too-large',
        `the certificate graph has more than ${grouped(LIMITS.contexts)} lineages, or takes too long to walk`,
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

  // A lineage is found from its topmost member of `through`, which is why climbing stops at the others.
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
