import { type Certificate, distinct } from '../../certs/certificate.js';
import type { IssuerGraph } from '../../certs/issuer-graph.js';
import type { CertId } from '../../shared/base/identity.js';
import { forEachLineage, type GraphNode } from '../../shared/state/graph.js';

export interface ViewMember {
  readonly certificate: Certificate;
  readonly isRoot: boolean;
  /** The smallest id among the view's certificates that have the same subject and key. */
  readonly twin: CertId;
  /** The certificate's issuers on the view's lineages, sorted by id. */
  readonly parents: readonly Certificate[];
}

/** The certificates and edges that lie on at least one lineage of a view. */
export type ViewGraph = ReadonlyMap<CertId, ViewMember>;

/** Maps a certificate to the smallest id with the same subject and key. `certificates` must be sorted by id. */
function twinsOf(certificates: readonly Certificate[]): (certificate: Certificate) => CertId {
  const least = new Map(certificates.toReversed().map(({ entity, id }) => [entity, id]));
  return ({ entity }) => least.get(entity)!;
}

export async function buildViewGraph(
  roots: readonly Certificate[],
  issuers: IssuerGraph,
): Promise<ViewGraph> {
  const rootIds = new Set(roots.map(({ id }) => id));
  const reachable = new Map(
    [...(await issuers.explore(roots))].map((certificate) => [certificate.id, certificate]),
  );

  // Walk down from the roots to find the edges that the loop and depth rules allow. This needs no `parents`.
  const twinOf = twinsOf(distinct(reachable.values()));
  const nodes = new Map<CertId, GraphNode>();
  for (const [id, certificate] of reachable) {
    const role = rootIds.has(id) ? 'root' : 'intermediate';
    nodes.set(id, { role, twin: twinOf(certificate), parents: [] });
  }
  const children = (id: CertId): CertId[] => issuers.issuedBy(reachable.get(id)!).map((child) => child.id);
  const parentsOf = new Map<CertId, Set<Certificate>>();
  forEachLineage({ node: (id) => nodes.get(id), children }, rootIds, ([id, parent]) => {
    if (!parentsOf.has(id!)) parentsOf.set(id!, new Set());
    if (parent) parentsOf.get(id!)!.add(reachable.get(parent)!);
  });

  const members = distinct([...parentsOf.keys()].map((id) => reachable.get(id)!));
  const memberTwin = twinsOf(members);
  return new Map(
    members.map((certificate) => {
      const { id } = certificate;
      const parents = distinct(parentsOf.get(id)!);
      return [id, { certificate, isRoot: rootIds.has(id), twin: memberTwin(certificate), parents }];
    }),
  );
}
