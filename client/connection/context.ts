import type { Duplex } from 'node:stream';
import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { LIMITS } from '../../shared/base/limits.js';
import { type ConnectionFacts, type ConnectionVerdict, verdictOf } from '../verify/verdict.js';
import type { AuthorizedPath, Verifier } from '../verify/verifier.js';
import { PeerChains } from './peer-chain.js';
import { type WatchedConnection, Watchlist } from './watchlist.js';

/** A TLS session ticket, with the path that was verified when it was issued. */
export interface SessionTicket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

interface Watch extends Pick<WatchedConnection, 'close'> {
  readonly facts: () => ConnectionFacts;
  /** Whether it was hybrid ML-KEM. */
  readonly keyExchange: boolean;
}

function isPostQuantum({ path }: PathCandidate): boolean {
  return path.every(({ publicKey }) => publicKey.family?.startsWith('ml-dsa'));
}

const VERDICT = Symbol('lrplus verdict');

/** One getter serves all streams. With one each, V8 makes every socket a dictionary, which slows all its uses. */
function verdictOn(this: { [VERDICT]: () => ConnectionVerdict }): ConnectionVerdict {
  return this[VERDICT]();
}

/** What the connections of one state folder share. */
export class ConnectionContext {
  readonly verifier: Verifier;
  readonly chains: PeerChains;
  readonly tickets = new LRUCache<string, SessionTicket>({ max: LIMITS.cachedSessions });
  readonly watchlist = new Watchlist(() => this.review());

  constructor(verifier: Verifier) {
    this.verifier = verifier;
    this.chains = new PeerChains(verifier.live);
  }

  /** Gives a stream its `lrplus`, and has both follow the state until the stream closes. */
  watch(stream: Duplex, authorized: AuthorizedPath, { facts, keyExchange, close }: Watch): WatchedConnection {
    const watched: WatchedConnection = { ...authorized, close };
    const verdict = (): ConnectionVerdict => ({
      ...verdictOf(watched.rules.state, watched.authorization),
      ...facts(),
      postQuantum: { keyExchange, certificates: isPostQuantum(watched.authorization.candidate) },
    });
    Object.defineProperty(stream, VERDICT, { value: verdict, configurable: true });
    Object.defineProperty(stream, 'lrplus', { get: verdictOn, configurable: true });
    if (!stream.destroyed) {
      this.watchlist.add(watched);
      stream.once('close', () => this.watchlist.remove(watched));
    }
    return watched;
  }

  /** Closes every open connection whose lineage is no longer authorized. */
  review(): void {
    this.verifier.live.current();
    this.watchlist.review(this.verifier.live.inForce, this.verifier.now());
  }
}
