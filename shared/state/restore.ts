import { InputError } from '../base/errors.js';
import { type CertId, profileId } from '../base/identity.js';
import {
  applyPatch,
  type CertChange,
  EMPTY_SNAPSHOT,
  factsUnder,
  type Patch,
  type Snapshot,
} from './patch.js';
import {
  advance,
  type ClosureState,
  type Commitments,
  derive,
  type EpochNumbers,
  type Pin,
} from './state.js';

/** The part of a snapshot that one sequence of certificates touches: their nodes, and the edges between them. */
function narrow({ certificates }: Snapshot, lineage: readonly CertId[]): Patch {
  const changes = new Map<CertId, CertChange>();
  for (const [i, id] of lineage.entries()) {
    const entry = certificates.get(id);
    if (!entry) continue;
    const node = { ...entry.node, parents: entry.node.parents.filter((parent) => parent === lineage[i + 1]) };
    changes.set(id, { node, facts: factsUnder(id, node, entry).map((fact) => fact!) });
  }
  return { sources: new Map(), certificates: changes };
}

/**
 * A state that was verified when it was installed, from its stored content. Deriving every ref and terminal
 * takes far longer than a connection does, so a lookup derives only its own lineage's. All are derived, and
 * compared with the signed roots, when something needs them all, as an update does.
 */
export function restore(pin: Pin, content: Patch, signed: EpochNumbers & Commitments): ClosureState {
  const snapshot = applyPatch(EMPTY_SNAPSHOT, content);
  let whole: ClosureState | undefined;
  const deriveAll = (): ClosureState => {
    whole ??= advance(pin, undefined, content, signed);
    if (whole.stateId === signed.stateId) return whole;
    throw new InputError(
      'the stored state is not what the publisher signed; remove state.lrp and sync',
      'state-damaged',
    );
  };
  return {
    ...pin,
    ...signed,
    profile: profileId({ ...pin, ...signed }),
    snapshot,
    get records() {
      return deriveAll().records;
    },
    get topology() {
      return deriveAll().topology;
    },
    around: (lineage) => derive(pin.view, undefined, narrow(snapshot, lineage)),
  };
}
