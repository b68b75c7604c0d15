import { type PathId, pathId, type Ref, streamRef, type Terminal } from '../base/identity.js';
import type { AuthorityRecord } from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import { dependenciesOf } from '../state/topology.js';
import type { Candidate } from './record-rules.js';

/** What a state holds for one lineage: `T_v[pid]`, the refs that it commits to, and `M_e` at each of them. */
export interface InstalledLineage {
  readonly terminal: Terminal;
  readonly refs: readonly Ref[];
  readonly records: readonly AuthorityRecord[];
}

// A state never changes, so a lookup holds for as long as the state does. Only the view's own lineages are
// kept, and no verdict is: contracts, horizons and values are evaluated on every use.
const lookups = new WeakMap<ClosureState, Map<PathId, InstalledLineage>>();

export function lookUp(
  state: ClosureState,
  { lineage }: Candidate,
): { pid: PathId; installed: InstalledLineage | undefined } {
  const ids = lineage.map(({ id }) => id);
  const pid = pathId(state.view, ids);
  const known = lookups.get(state) ?? lookups.set(state, new Map()).get(state)!;
  let installed = known.get(pid);
  if (installed) return { pid, installed };

  const { topology, records } = state.around(ids);
  const terminal = topology.terminals.get(pid);
  if (terminal) {
    const refs = dependenciesOf(topology, ids).map((stream) => streamRef(state.view, stream));
    // Terminals are compiled from the same graph as the records, so every ref resolves.
    known.set(pid, (installed = { terminal, refs, records: refs.map((ref) => records.get(ref)!) }));
  }
  return { pid, installed };
}
