import { type PathId, pathId, type Ref, streamRef, type Terminal } from '../base/identity.js';
import type { AuthorityRecord } from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import { dependenciesOf } from '../state/topology.js';
import type { Candidate } from './record-rules.js';

/** A lineage's terminal (the paper's `T_v[pid]`), the refs that it commits to, and the record (`M_e`) of each ref. */
interface InstalledLineage {
  readonly terminal: Terminal;
  readonly refs: readonly Ref[];
  readonly records: readonly AuthorityRecord[];
}

export interface Lookup<C extends Candidate = Candidate> {
  readonly candidate: C;
  readonly pid: PathId;
  /** Undefined if the candidate is not a lineage of the view. */
  readonly installed: InstalledLineage | undefined;
}

// A state is immutable, so a lookup stays correct for the state's lifetime. Only lineages of the view are
// cached. Verdicts never are: contracts, horizons and values are checked on every use.
const caches = new WeakMap<ClosureState, Map<PathId, InstalledLineage>>();

/** Derives a candidate's path id, and finds its terminal and records in the state. */
export function lookUp<C extends Candidate>(state: ClosureState, candidate: C): Lookup<C> {
  const ids = candidate.lineage.map(({ id }) => id);
  const pid = pathId(state.view, ids);
  const cache = caches.get(state) ?? caches.set(state, new Map()).get(state)!;
  if (!cache.has(pid)) {
    const { topology, records } = state.derivedFor(ids);
    const terminal = topology.terminals.get(pid);
    if (terminal) {
      const refs = dependenciesOf(topology, ids).map((stream) => streamRef(state.view, stream));
      // Terminals are compiled from the same graph as the records, so every ref resolves.
      cache.set(pid, { terminal, refs, records: refs.map((ref) => records.get(ref)!) });
    }
  }
  return { candidate, pid, installed: cache.get(pid) };
}
