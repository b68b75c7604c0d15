import type { DemoPki, DemoView } from '../../../../certs/demo-pki.js';

export type Node = keyof DemoPki['certificates'];

export type ClientName = DemoView | 'plain';

/** Each certificate's title and position (in percent). Three share the subject CA X, so their titles name the issuer. */
export const NODES: Record<Node, { readonly title: string; readonly x: number; readonly y: number }> = {
  rootA: { title: 'Root A', x: 16, y: 6 },
  rootB: { title: 'Root B', x: 50, y: 6 },
  bridge: { title: 'Bridge CA', x: 50, y: 27 },
  crossA: { title: 'CA X by Root A', x: 16, y: 49 },
  crossB: { title: 'CA X by Bridge', x: 50, y: 49 },
  rootX: { title: 'CA X as a root', x: 84, y: 49 },
  issuing: { title: 'Issuing CA', x: 50, y: 76 },
  leaf: { title: 'Leaf', x: 50, y: 94 },
};

/** The demo's three lineages, keyed by the name of the root. */
export const LINEAGES: Record<string, readonly Node[]> = {
  'Root A': ['issuing', 'crossA', 'rootA'],
  'Root B': ['issuing', 'crossB', 'bridge', 'rootB'],
  'CA X': ['issuing', 'rootX'],
};

export const EDGES: ReadonlyMap<string, { readonly child: Node; readonly parent: Node }> = new Map(
  Object.values(LINEAGES).flatMap((lineage) =>
    lineage.slice(1).map((parent, i) => [`${lineage[i]}-${parent}`, { child: lineage[i]!, parent }] as const),
  ),
);

export const TRUSTS: Record<ClientName, string> = {
  alpha: 'Root A',
  beta: 'Root B',
  both: 'Root A and Root B',
  direct: 'CA X',
  plain: 'Root A, without LR+',
};

export const CLIENTS = Object.keys(TRUSTS) as ClientName[];

export function subjectOf(node: Node): string {
  return NODES[node].title.replace(/^CA X.*/, 'CA X');
}

export function edgeTitle({ child, parent }: { readonly child: Node; readonly parent: Node }): string {
  return `${subjectOf(child)} under ${NODES[parent].title}`;
}

export function titleOf(name: ClientName): string {
  return name === 'plain' ? 'plain TLS' : name;
}
