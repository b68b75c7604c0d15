import { transitionKind } from '../../shared/feed/layout.js';
import { diff, EMPTY_SNAPSHOT, type Snapshot } from '../../shared/state/patch.js';
import { advance, type ClosureState, type EpochNumbers, type Pin } from '../../shared/state/state.js';
import { encodePatch } from '../../shared/update/patch-codec.js';
import type { SigningKey } from '../../shared/update/signature.js';
import { type Predecessor, signUpdate } from '../../shared/update/update.js';

/** An earlier epoch, as much of it as a transition needs. */
export interface BaseEpoch extends Predecessor {
  readonly snapshot: Snapshot;
}

/** The state after `previous` that holds `snapshot`. The topology version rises only with the topology. */
export function nextState(
  pin: Pin,
  previous: ClosureState | undefined,
  snapshot: Snapshot,
  edition: Omit<EpochNumbers, 'epoch' | 'topologyVersion'>,
  leap?: number,
): ClosureState {
  const patch = diff(previous?.snapshot ?? EMPTY_SNAPSHOT, snapshot);
  const reshaped =
    edition.compilerVersion !== previous?.compilerVersion ||
    [...patch.certificates.values()].some((change) => change?.node !== null);
  return advance(pin, previous, patch, {
    ...edition,
    epoch: leap ?? (previous?.epoch ?? 0) + 1,
    topologyVersion: leap ?? (previous?.topologyVersion ?? 0) + Number(reshaped),
  });
}

/** Signs the way to `to`: a delta or range from `from`, or a checkpoint if there is none. */
export function signTransition(from: BaseEpoch | undefined, to: ClosureState, key: SigningKey): Buffer {
  const base = from?.snapshot ?? EMPTY_SNAPSHOT;
  const kind = from ? transitionKind(from.epoch, to.epoch) : 'checkpoint';
  return signUpdate({ kind, view: to.view, from, to }, encodePatch(base, diff(base, to.snapshot)), key);
}
