import { transitionKind } from '../../shared/feed/layout.js';
import { diff, EMPTY_SNAPSHOT, type Snapshot } from '../../shared/state/patch.js';
import { advance, type ClosureState, type EpochNumbers, type Pin } from '../../shared/state/state.js';
import { encodePatch } from '../../shared/update/patch-codec.js';
import type { SigningKey } from '../../shared/update/signature.js';
import { type Predecessor, signUpdate } from '../../shared/update/update.js';

/** What is needed of an earlier epoch to sign a delta or range from it. */
export interface BaseEpoch extends Predecessor {
  readonly snapshot: Snapshot;
}

export function epochAfter(previous: ClosureState | undefined, recoveryEpoch?: number): number {
  return recoveryEpoch ?? (previous?.epoch ?? 0) + 1;
}

/** Makes the state that follows `previous` and holds `snapshot`. The topology version rises only if the graph changes. */
export function nextState(
  pin: Pin,
  previous: ClosureState | undefined,
  snapshot: Snapshot,
  numbers: Omit<EpochNumbers, 'epoch' | 'topologyVersion'>,
  recoveryEpoch?: number,
): ClosureState {
  const patch = diff(previous?.snapshot ?? EMPTY_SNAPSHOT, snapshot);
  const reshaped =
    numbers.compilerVersion !== previous?.compilerVersion ||
    [...patch.certificates.values()].some((change) => change?.node !== null);
  return advance(pin, previous, patch, {
    ...numbers,
    epoch: epochAfter(previous, recoveryEpoch),
    topologyVersion: recoveryEpoch ?? (previous?.topologyVersion ?? 0) + Number(reshaped),
  });
}

/** Signs the update that leads to `to`: a delta or range if `from` is given, and otherwise a checkpoint. */
export function signTransition(from: BaseEpoch | undefined, to: ClosureState, key: SigningKey): Buffer {
  const base = from?.snapshot ?? EMPTY_SNAPSHOT;
  const kind = from ? transitionKind(from.epoch, to.epoch) : 'checkpoint';
  return signUpdate({ kind, view: to.view, from, to }, encodePatch(base, diff(base, to.snapshot)), key);
}
