import { type CertId, profileId } from '../../shared/base/identity.js';
import { POLICY_COMPILER } from '../../shared/state/compiler.js';
import type { Role } from '../../shared/state/graph.js';
import type { PublishedEpoch } from '../feed/folder.js';

/**
 * An origin sends all clients of a profile one selector, so a lineage must have the same refs throughout it. A root
 * that gains or loses a policy stream is therefore a change of the root set, unless the profile is new anyway.
 */
export function nextRootSetGeneration(
  previous: PublishedEpoch | undefined,
  roots: ReadonlyMap<CertId, Role>,
  compilerVersion: number,
): number {
  if (!previous) return 1;
  const { state, ledger } = previous;
  const { topology, rootSetGeneration } = state;
  if ([...roots.keys()].join() !== topology.roots.join()) return rootSetGeneration + 1;
  if (compilerVersion === state.compilerVersion)
    return rootSetGeneration + Number([...roots].some(([id, role]) => topology.nodes.get(id)!.role !== role));
  // Clients may hold this profile from an earlier period, when the roots had other policies.
  const profile = profileId({ ...state, compilerVersion });
  return (
    rootSetGeneration +
    Number(compilerVersion === POLICY_COMPILER && ledger.history.some((old) => old.profile === profile))
  );
}
