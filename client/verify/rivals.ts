import { groupBy } from '../../certs/certificate.js';
import type { CertId } from '../../shared/base/identity.js';
import { isRoot } from '../../shared/state/graph.js';
import type { CertEntry, Snapshot } from '../../shared/state/patch.js';

const twinIndexes = new WeakMap<Snapshot, Map<string, (readonly [CertId, CertEntry])[]>>();

function twinsOf(snapshot: Snapshot, id: CertId): CertId[] {
  const { certificates } = snapshot;
  let index = twinIndexes.get(snapshot);
  if (!index)
    twinIndexes.set(snapshot, (index = groupBy(certificates.entries(), ([, { node }]) => node.twin)));
  return index.get(certificates.get(id)!.node.twin)!.map(([twin]) => twin);
}

/** Whether the view has another lineage for the same issuer that is no longer than this one of its own. */
export function hasRival(snapshot: Snapshot, lineage: readonly { readonly id: CertId }[]): boolean {
  let ways = new Map(twinsOf(snapshot, lineage[0]!.id).map((id) => [id, 1]));
  let found = 0;
  for (let length = 1; length <= lineage.length; length++) {
    const above = new Map<CertId, number>();
    for (const [id, count] of ways) {
      const { node } = snapshot.certificates.get(id)!;
      if (isRoot(node)) found += count;
      for (const parent of node.parents) above.set(parent, (above.get(parent) ?? 0) + count);
    }
    ways = above;
  }
  return found > 1;
}
