import { LRUCache } from 'lru-cache';
import { anchorsFrom, type PathCandidate } from '../certs/path/candidate.js';
import type { Holding } from '../shared/catch-up.js';
import { InputError } from '../shared/errors.js';
import { configId } from '../shared/identity.js';
import { LIMITS } from '../shared/limits.js';
import type { ClosureState } from '../shared/state.js';
import { type Authorization, checkClock, verifyDerived, verifyWarm } from '../shared/verify.js';
import { Baseline, type ChainRequest } from './baseline/baseline.js';
import { PeerChains } from './peer-chain.js';
import type { StateFolder } from './store/folder.js';
import { Watchlist } from './watchlist.js';

/** A TLS session ticket, with the path that was verified when it was issued. */
export interface Ticket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

export interface Judgement {
  readonly authorization: Authorization<PathCandidate>;
  readonly state: ClosureState;
}

export interface TrustListener {
  update(): void;
  warning(error: Error): void;
}

/** What the connections of one state folder share. No cache here stands in for the check against state and time. */
export class Trust {
  readonly now: () => number;
  readonly chains = new PeerChains();
  readonly tickets = new LRUCache<string, Ticket>({ max: LIMITS.cachedSessions });
  readonly watchlist = new Watchlist(() => this.review());
  readonly #folder: StateFolder;
  readonly #listener: TrustListener;
  #stamp: string;
  #holding: Holding;
  #baseline: Baseline | undefined;

  constructor(folder: StateFolder, now: () => number, listener: TrustListener) {
    this.#folder = folder;
    this.now = now;
    this.#listener = listener;
    this.#stamp = folder.stamp;
    this.#holding = folder.require();
  }

  /** The installed state, including whatever another process has just installed. */
  current(): ClosureState {
    const { stamp } = this.#folder;
    if (stamp !== this.#stamp) {
      this.#stamp = stamp;
      this.#reload();
    }
    return this.#holding.state;
  }

  /** Closes every open connection whose lineage is no longer authorized. */
  review(): void {
    this.watchlist.review(this.current(), this.now());
  }

  /** State in memory is authentic and ends at its horizons, so it outlasts damage to the folder. */
  #reload(): void {
    const before = this.#holding.state;
    try {
      const holding = this.#folder.require();
      const { state } = holding;
      if (state.stateId === before.stateId) return;
      if (
        state.epoch <= before.epoch ||
        configId(state.publisher, state.view) !== configId(before.publisher, before.view)
      ) {
        throw new InputError(
          `${this.#folder.path} was replaced by an older or unrelated state, which is ignored`,
          'state-damaged',
        );
      }
      if (state.rootSetGeneration !== before.rootSetGeneration) this.#baseline = undefined;
      this.#holding = holding;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      process.nextTick(() => this.#listener.warning(error));
      return;
    }
    this.watchlist.review(this.#holding.state, this.now());
    process.nextTick(() => this.#listener.update());
  }

  /** Baseline validation, then closure: by the selector if there is one, else by derivation. */
  async judgeChain(request: Omit<ChainRequest, 'at'>, selector?: Uint8Array): Promise<Judgement> {
    const at = this.now();
    // A wrong clock would otherwise show up as a puzzling validity failure.
    checkClock(this.current(), at);
    this.#baseline ??= new Baseline(anchorsFrom(this.#holding.roots));
    return this.judgePaths(await this.#baseline.validate({ ...request, at }), selector, at);
  }

  judgePaths(candidates: readonly PathCandidate[], selector: Uint8Array | undefined, at: number): Judgement {
    const { state } = this.#holding;
    return {
      state,
      authorization: selector
        ? verifyWarm(state, selector, candidates, at)
        : verifyDerived(state, candidates, at),
    };
  }
}
