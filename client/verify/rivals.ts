import { groupBy } from '../../certs/certificate.js';
import type { CertId } from '../../shared/base/identity.js';
import { isRoot } from '../../shared/state/graph.js';
import type { CertEntry, Snapshot } from '../../shared/state/patch.js';

const twinIndexes = new WeakMap<Snapshot, Map<string, (readonly [CertId, CertEntry])[]>>();

/** The certificates of the view that have the same subject and key as `id`, including `id` itself. */
function twinsOf(snapshot: Snapshot, id: CertId): CertId[] {
  const { certificates } = snapshot;
  let index = twinIndexes.get(snapshot);
  if (!index) {
    index = groupBy(certificates.entries(), ([, { node }]) => node.twin);
    twinIndexes.set(snapshot, index);
  }
  return index.get(certificates.get(id)!.node.twin)!.map(([twin]) => twin);
}

/** Whether the view has a second lineage from the same issuer that is at most as long as `lineage`. */
export function hasRival(snapshot: Snapshot, lineage: readonly { readonly id: CertId }[]): boolean {
  let pathCounts = new Map(twinsOf(snapshot, lineage[0]!.id).map((id) => [id, 1]));
  let found = 0;
  for (let length = 1; length <= lineage.length; length++) {
    const above = new Map<CertId, number>();
    for (const [id, count] of pathCounts) {
      const { node } = snapshot.certificates.get(id)!;
      if (isRoot(node)) found += count;
      for (const parent of node.parents) above.set(parent, (above.get(parent) ?? 0) + count);
    }
    pathCounts = above;
  }
  return found > 1;
}
