import { UpdateError } from '../base/errors.js';
import { type Digest, hash } from '../base/hash.js';
import {
  type CertId,
  type PathId,
  pathId,
  type Ref,
  type Stream,
  type Terminal,
  terminalOf,
} from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { grouped } from '../base/text.js';
import { compile } from './compiler.js';
import { forEachLineage, type Graph, type GraphNode, isRoot, nodeDigest } from './graph.js';
import { malformedUpdate } from './patch.js';
import { Trie } from './trie.js';

/** The graph of a view and the paper's `T_v`: one terminal for each of its lineages. */
export interface Topology {
  readonly nodes: Trie<CertId, GraphNode>;
  readonly children: Trie<CertId, readonly CertId[]>;
  /** The ids of the root certificates, sorted. The array is reused until the root set changes. */
  readonly roots: readonly CertId[];
  readonly terminals: Trie<PathId, Terminal>;
}

type NodeEdits = ReadonlyMap<CertId, GraphNode | null>;

export const EMPTY_TOPOLOGY: Topology = {
  nodes: Trie.empty(),
  children: Trie.empty(),
  roots: [],
  terminals: Trie.empty(),
};

export function graphOf({ nodes, children }: Pick<Topology, 'nodes' | 'children'>): Graph {
  return { node: (id) => nodes.get(id), children: (id) => children.get(id) ?? [] };
}

/** The Merkle root over a view's graph and terminals: the paper's `Q_v`. */
export function topologyRoot(topology: Topology, compilerVersion: number): Digest {
  const terminals = topology.terminals.root((terminal) => terminal.check);
  return hash('TOPOLOGY-ROOT', [compilerVersion, topology.nodes.root(nodeDigest), terminals]);
}

/** The streams of a lineage, as the view's compiler emits them. */
export function dependenciesOf({ nodes }: Pick<Topology, 'nodes'>, lineage: readonly CertId[]): Stream[] {
  return compile(lineage, nodes.get(lineage.at(-1)!)?.role === 'root-with-policy');
}

function changeChildren(base: Topology, edits: NodeEdits): Topology['children'] {
  const changed = new Map<CertId, Set<CertId>>();
  const childrenOf = (parent: CertId): Set<CertId> =>
    changed.get(parent) ?? changed.set(parent, new Set(base.children.get(parent))).get(parent)!;
  for (const [id, node] of edits) {
    for (const parent of base.nodes.get(id)?.parents ?? []) childrenOf(parent).delete(id);
    for (const parent of node?.parents ?? []) childrenOf(parent).add(id);
  }
  return base.children.with(new Map([...changed].map(([id, set]) => [id, set.size > 0 ? [...set] : null])));
}

function changeRoots(base: Topology, edits: NodeEdits): readonly CertId[] {
  const changed = new Set(
    [...edits.keys()].filter((id) => isRoot(base.nodes.get(id)) !== isRoot(edits.get(id) ?? undefined)),
  );
  if (changed.size === 0) return base.roots;
  const added = [...changed].filter((id) => !isRoot(base.nodes.get(id)));
  return [...base.roots.filter((id) => !changed.has(id)), ...added].sort();
}

/** Recompiles the lineages that pass through an edited certificate, and no others. */
export function changeTopology(
  base: Topology,
  edits: NodeEdits,
  view: string,
  refOf: (stream: Stream) => Ref,
): Topology {
  if (edits.size === 0) return base;
  const next = { nodes: base.nodes.with(edits), children: changeChildren(base, edits) };
  for (const [id, node] of edits) {
    if (node ? node.parents.some((parent) => !next.nodes.get(parent)) : next.children.get(id)) {
      throw malformedUpdate('an edge leads to a certificate that is not in the state');
    }
  }

  const through = new Set(edits.keys());
  const changes = new Map<PathId, Terminal | null>();
  forEachLineage(graphOf(base), through, (lineage) => changes.set(pathId(view, lineage), null));
  forEachLineage(graphOf(next), through, (lineage) => {
    const path = pathId(view, lineage);
    changes.set(path, terminalOf(path, dependenciesOf(next, lineage).map(refOf)));
  });
  const terminals = base.terminals.with(changes);
  if (terminals.size > LIMITS.contexts)
    throw new UpdateError('too-large', `the view has more than ${grouped(LIMITS.contexts)} lineages`);
  return { ...next, roots: changeRoots(base, edits), terminals };
}
