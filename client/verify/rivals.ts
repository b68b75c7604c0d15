import { groupBy } from '../../certs/certificate.js';
import type { CertId } from '../../shared/base/identity.js';
import { memoize } from '../../shared/base/memoize.js';
import { isRoot } from '../../shared/state/graph.js';
import type { Snapshot } from '../../shared/state/patch.js';

const byTwin = memoize(({ certificates }: Snapshot) =>
  groupBy(certificates.entries(), ([, { node }]) => node.twin),
);

/** The certificates of the view that have the same subject and key as `id`, including `id` itself. */
function twinsOf(snapshot: Snapshot, id: CertId): CertId[] {
  const twins = byTwin(snapshot).get(snapshot.certificates.get(id)!.node.twin)!;
  return twins.map(([twin]) => twin);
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
