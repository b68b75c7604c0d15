import { codeOf, UpdateError } from '../../shared/base/errors.js';
import type { StateId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { fetchRoots } from '../../shared/feed/fetch-attachment.js';
import type { VerifiedState } from '../../shared/feed/floor.js';
import { epochFile } from '../../shared/feed/layout.js';
import type { FeedReader } from '../../shared/feed/reader.js';
import { isUnavailable } from '../../shared/feed/source.js';
import { malformedUpdate } from '../../shared/state/patch.js';
import type { ClosureState } from '../../shared/state/state.js';
import { applyUpdate, authenticate, type EpochId } from '../../shared/update/install.js';
import { readPast } from '../../shared/update/past.js';
import { parseUpdate, type Update } from '../../shared/update/update.js';

/** Reads the epochs of a view that came before `current`. */
export class PastEpochs {
  readonly current: VerifiedState;
  readonly #reader: FeedReader;
  #endorsed: Promise<StateId[]> | undefined;

  constructor(reader: FeedReader, current: VerifiedState) {
    this.#reader = reader;
    this.current = current;
  }

  async checkpoint(target: EpochId): Promise<VerifiedState> {
    const update = await this.#update('checkpoint', target);
    const state = applyUpdate(update, this.#reader.pin);
    return {
      state,
      attestation: Uint8Array.from(update.attestation),
      roots: await fetchRoots(this.#reader, state),
    };
  }

  /**
   * Returns the states between `known` and the current one, oldest first, from epoch `oldest` at the earliest. Each
   * delta names its predecessor, so they are found backwards. If a file fails, the states found so far are returned.
   */
  async since(
    oldest: number,
    known: ClosureState | undefined,
  ): Promise<{ states: ClosureState[]; failure: Error | undefined }> {
    const deltas: Update[] = [];
    const states: ClosureState[] = [];
    const { pin } = this.#reader;
    const newest: EpochId = this.current.state;
    const limit = Math.max(oldest, known?.epoch ?? 1, newest.epoch - LIMITS.retainedEpochs);
    let first = newest;
    let failure: Error | undefined;
    const attempt = (step: () => Promise<void>): Promise<void> =>
      step().catch((error: unknown) => {
        if (!(error instanceof UpdateError || isUnavailable(error))) throw error;
        failure ??= error;
      });
    if (known?.epoch === newest.epoch - 1) return { states, failure };

    await attempt(async () => {
      for (; first.epoch > limit; first = deltas[0]!.from!)
        deltas.unshift(await this.#update('delta', first));
    });
    await attempt(async () => {
      if (deltas.length === 0) return;
      const steps = deltas.slice(0, -1);
      if (first.stateId !== known?.stateId)
        states.push(applyUpdate(await this.#update('checkpoint', first), pin));
      for (const delta of steps) states.push(applyUpdate(delta, pin, states.at(-1) ?? known));
    });
    return { states, failure };
  }

  async #update(kind: 'checkpoint' | 'delta', target: EpochId): Promise<Update> {
    const file = epochFile(kind, target);
    const update = await this.#authenticate(await this.#reader.file(file, LIMITS.updateBytes));
    const start = kind === 'delta' ? target.epoch - 1 : undefined;
    if (update.to.stateId === target.stateId && update.from?.epoch === start) return update;
    throw malformedUpdate(`${file} holds a different update than its name says`);
  }

  /** A replaced key's signature is not trusted. Its update is accepted only if the current key lists that state. */
  async #authenticate(bytes: Buffer): Promise<Update> {
    const signer = { ...this.#reader.pin, delegation: this.current.delegation };
    try {
      return authenticate(bytes, signer);
    } catch (error) {
      if (!signer.delegation || codeOf(error) !== 'bad-signature') throw error;
      const file = epochFile('past', this.current.state);
      this.#endorsed ??= this.#reader
        .file(file, LIMITS.headBytes)
        .then((content) => readPast(content, signer));
      const update = parseUpdate(bytes);
      if ((await this.#endorsed).includes(update.to.stateId)) return update;
      throw error;
    }
  }
}
