import { codeOf } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { Head } from '../../shared/feed/layout.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';
import type { PastEpochs } from './past-epochs.js';

/** A state that clients may still hold. */
export interface HeldState {
  readonly state: ClosureState;
  /** Whether the previous epoch is missing, so that clients may hold states that the origin has not seen. */
  readonly afterGap: boolean;
}

/**
 * The states of one view that have not expired. They are read from the feed, so an origin that has just started makes
 * the same choices as a long-running one. Consecutive states share most of their memory.
 */
export class History {
  /** The states, oldest first. */
  #held: HeldState[] = [];

  /** Returns the states that clients of `last`'s profile may hold: `last` itself, then the older unexpired ones. */
  of(last: ClosureState, now: number): HeldState[] {
    const isPast = ({ state }: HeldState): boolean =>
      state.profile === last.profile && state.epoch < last.epoch && lastHorizon(state) >= now;
    const known = this.#held.find(({ state }) => state.stateId === last.stateId);
    return [known ?? { state: last, afterGap: true }, ...this.#held.filter(isPast).reverse()];
  }

  /** Adds the current epoch and earlier ones from the feed. If the feed is down, the next call tries again. */
  async extend(past: PastEpochs, head: Head, now: number): Promise<void> {
    const known = this.#held.at(-1)?.state;
    const current = past.current.state;
    if (known?.stateId === current.stateId) return;
    const oldest = Math.min(current.epoch, ...head.updates.map(([from]) => from));
    const { states, failure } = await past.since(oldest, known);
    if (codeOf(failure) !== 'no-connection') for (const state of [...states, current]) this.#add(state);
    this.#forget(now);
    if (!failure) return;
    failure.message = `clients with older state may refuse this origin, because an earlier epoch is unreadable: ${failure.message}`;
    throw failure;
  }

  #add(state: ClosureState): void {
    this.#held.push({ state, afterGap: state.epoch - 1 !== (this.#held.at(-1)?.state.epoch ?? 0) });
  }

  /** Drops expired states and any over the limit. The newest is kept, because the next delta applies to it. */
  #forget(now: number): void {
    const usable = this.#held.filter(
      ({ state }, i, all) => i === all.length - 1 || lastHorizon(state) >= now,
    );
    this.#held = usable.slice(-LIMITS.heldEpochs);
    if (usable.length > LIMITS.heldEpochs) this.#held[0] = { ...this.#held[0]!, afterGap: true };
  }
}
