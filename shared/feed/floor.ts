import type { RootCertificates } from '../attachments/roots.js';
import type { ClosureState } from '../state/state.js';
import { compareDelegations, type Delegation } from '../update/delegation.js';
import type { EpochId } from '../update/install.js';

/** A state whose signature has been verified, with its root certificates and the proof of who signed it. */
export interface VerifiedState {
  readonly state: ClosureState;
  readonly roots: RootCertificates;
  /** The publisher's signed statement of this state, which is the evidence if the publisher later forks. */
  readonly attestation: Uint8Array;
  /** The delegation that the state was signed under. It is absent if the pinned key signed it. */
  readonly delegation?: Delegation | undefined;
}

/**
 * The rollback floor: the newest epoch that a client has installed. A newer delegation resets it, so that epoch
 * numbers signed by a compromised key cannot block the key that replaces it.
 */
export type Floor = EpochId & Pick<VerifiedState, 'delegation'>;

export function floorOf({ state: { epoch, stateId }, delegation }: VerifiedState): Floor {
  return { epoch, stateId, delegation };
}

/** Returns a positive number if `a` is later than `b`. */
export function compareFloors(a: Floor, b: Floor): number {
  return compareDelegations(a.delegation, b.delegation) || a.epoch - b.epoch;
}
