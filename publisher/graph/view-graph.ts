import { type Certificate, distinct } from '../../certs/certificate.js';
import type { IssuerGraph } from '../../certs/issuer-graph.js';
import type { CertId } from '../../shared/base/identity.js';
import { forEachLineage, type GraphNode } from '../../shared/state/graph.js';

export interface ViewMember {
  readonly certificate: Certificate;
  readonly isRoot: boolean;
  readonly twin: CertId;
  /** Ordered by id. */
  readonly parents: readonly Certificate[];
}

/** The certificates and edges that lie on at least one lineage of a view. */
export type ViewGraph = ReadonlyMap<CertId, ViewMember>;

/** `certificates` must be ordered by id. */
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

  // Walking down from the roots needs no parents. It shows which edges the loop and depth rules leave.
  const twinOf = twinsOf(distinct(reachable.values()));
  const nodes = new Map<CertId, GraphNode>();
  for (const [id, certificate] of reachable) {
    nodes.set(id, {
      role: rootIds.has(id) ? 'root' : 'intermediate',
      twin: twinOf(certificate),
      parents: [],
    });
  }
  const children = (id: CertId): CertId[] => issuers.issuedBy(reachable.get(id)!).map((child) => child.id);
  const used = new Map<CertId, Set<Certificate>>();
  forEachLineage({ node: (id) => nodes.get(id), children }, rootIds, ([id, parent]) => {
    const parents = used.get(id!) ?? used.set(id!, new Set()).get(id!)!;
    if (parent) parents.add(reachable.get(parent)!);
  });

  const members = distinct([...used.keys()].map((id) => reachable.get(id)!));
  const memberTwin = twinsOf(members);
  return new Map(
    members.map((certificate) => {
      const { id } = certificate;
      return [
        id,
        {
          certificate,
          isRoot: rootIds.has(id),
          twin: memberTwin(certificate),
          parents: distinct(used.get(id)!),
        },
      ];
    }),
  );
}
