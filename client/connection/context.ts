import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { Verifier } from '../verify/verifier.js';
import { PeerChains } from './peer-chain.js';
import { Watchlist } from './watchlist.js';

/** A TLS session ticket, with the path that was verified when it was issued. */
export interface SessionTicket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

/** What the connections of one state folder share. */
export class ConnectionContext {
  readonly verifier: Verifier;
  readonly chains = new PeerChains();
  readonly tickets = new LRUCache<string, SessionTicket>({ max: LIMITS.cachedSessions });
  readonly watchlist = new Watchlist(() => this.review());

  constructor(verifier: Verifier) {
    this.verifier = verifier;
  }

  /** Closes every open connection whose lineage is no longer authorized. */
  review(): void {
    this.watchlist.review(this.verifier.live.current(), this.verifier.now());
  }
}
