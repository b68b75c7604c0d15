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

/** Extracts the part of a snapshot that one lineage uses: its certificates and the edges between them. */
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
 * Rebuilds a state from stored content that was verified when it was installed. Deriving every ref and terminal
 * takes far longer than a connection, so a lookup derives only those of its own lineage. The complete state is
 * derived, and compared with the signed state id, only when a caller needs it, for example to apply an update.
 */
export function restore(pin: Pin, content: Patch, signed: EpochNumbers & Commitments): ClosureState {
  const snapshot = applyPatch(EMPTY_SNAPSHOT, content);
  let complete: ClosureState | undefined;
  const deriveAll = (): ClosureState => {
    complete ??= advance(pin, undefined, content, signed);
    if (complete.stateId === signed.stateId) return complete;
    throw new InputError(
      'the stored state is not what the publisher signed; remove state.lrp from the state folder and run "lrplus sync"',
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
    derivedFor: (lineage) => derive(pin.view, undefined, narrow(snapshot, lineage)),
  };
}
