import { LRUCache } from 'lru-cache';
import { anchorsFrom, type PathCandidate } from '../certs/path/candidate.js';
import { InputError } from '../shared/base/errors.js';
import { configId } from '../shared/base/identity.js';
import { LIMITS, SECOND } from '../shared/base/limits.js';
import type { VerifiedState } from '../shared/feed/catch-up.js';
import type { ClosureState } from '../shared/state/state.js';
import { type Authorization, checkClock, verifyDerived, verifyWarm } from '../shared/verify/verify.js';
import { Baseline, type ChainRequest } from './baseline/baseline.js';
import { PeerChains } from './connection/peer-chain.js';
import { Watchlist } from './connection/watchlist.js';
import type { StateFolder } from './store/folder.js';

/** A TLS session ticket, with the path that was verified when it was issued. */
export interface SessionTicket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

export interface AuthorizedPath {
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
  readonly tickets = new LRUCache<string, SessionTicket>({ max: LIMITS.cachedSessions });
  readonly watchlist = new Watchlist(() => this.review());
  readonly #folder: StateFolder;
  readonly #listener: TrustListener;
  #stamp: string;
  #retryAt = Infinity;
  #verified: VerifiedState;
  #baseline: Baseline | undefined;

  constructor(folder: StateFolder, now: () => number, listener: TrustListener) {
    this.#folder = folder;
    this.now = now;
    this.#listener = listener;
    this.#stamp = folder.stamp;
    this.#verified = folder.require();
  }

  /** The installed state, including whatever another process has just installed. */
  current(): ClosureState {
    const { stamp } = this.#folder;
    if (stamp !== this.#stamp || performance.now() >= this.#retryAt) {
      const isNew = stamp !== this.#stamp;
      this.#stamp = stamp;
      const trouble = this.#reload();
      // The trouble may be passing, such as a lack of file descriptors, and an update must not be missed for it.
      this.#retryAt = trouble ? performance.now() + SECOND : Infinity;
      if (trouble && isNew) process.nextTick(() => this.#listener.warning(trouble));
    }
    return this.#verified.state;
  }

  /** Closes every open connection whose lineage is no longer authorized. */
  review(): void {
    this.watchlist.review(this.current(), this.now());
  }

  /** Takes a newer state, and gives what is wrong with the folder. The state in memory outlasts any of that. */
  #reload(): InputError | undefined {
    try {
      const { verified } = this.#folder.read();
      if (verified && verified.state.stateId !== this.#verified.state.stateId) this.#adopt(verified);
      this.#folder.require();
      return undefined;
    } catch (error) {
      if (error instanceof InputError) return error;
      throw error;
    }
  }

  #adopt(verified: VerifiedState): void {
    const [before, { state }] = [this.#verified, verified];
    const configOf = ({ publisher, view }: ClosureState): string => configId(publisher, view);
    if (state.epoch <= before.state.epoch || configOf(state) !== configOf(before.state)) {
      throw new InputError(
        `${this.#folder.path} now holds an older or unrelated state, which is ignored`,
        'state-damaged',
      );
    }
    if ([...verified.roots.keys()].join() !== [...before.roots.keys()].join()) this.#baseline = undefined;
    this.#verified = verified;
    this.watchlist.review(state, this.now());
    process.nextTick(() => this.#listener.update());
  }

  /** Baseline validation, then closure: by the selector if there is one, else by derivation. */
  async judgeChain(request: Omit<ChainRequest, 'at'>, selector?: Uint8Array): Promise<AuthorizedPath> {
    const at = this.now();
    // A wrong clock would otherwise show up as a puzzling validity failure.
    checkClock(this.current(), at);
    this.#baseline ??= new Baseline(anchorsFrom(this.#verified.roots));
    return this.judgePaths(await this.#baseline.validate({ ...request, at }), selector, at);
  }

  judgePaths(
    candidates: readonly PathCandidate[],
    selector: Uint8Array | undefined,
    at: number,
  ): AuthorizedPath {
    const { state } = this.#verified;
    return {
      state,
      authorization: selector
        ? verifyWarm(state, selector, candidates, at)
        : verifyDerived(state, candidates, at),
    };
  }
}
