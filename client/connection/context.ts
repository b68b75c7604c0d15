import type { Duplex } from 'node:stream';
import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { LIMITS } from '../../shared/base/limits.js';
import { type ConnectionFacts, type ConnectionVerdict, verdictOf } from '../verify/verdict.js';
import type { AuthorizedPath, Verifier } from '../verify/verifier.js';
import { PeerChains } from './peer-chain.js';
import { type WatchedConnection, Watchlist } from './watchlist.js';

/** A TLS session ticket, with the certificate path that was verified on the connection that received it. */
export interface SessionTicket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

interface WatchOptions extends Pick<WatchedConnection, 'close'> {
  readonly facts: () => ConnectionFacts;
  /** Whether the key exchange was hybrid ML-KEM. */
  readonly keyExchange: boolean;
}

function isPostQuantum({ path }: PathCandidate): boolean {
  return path.every(({ publicKey }) => publicKey.family?.startsWith('ml-dsa'));
}

const VERDICT = Symbol('lrplus verdict');

/** All streams share this `lrplus` getter. A getter per socket would put each socket in V8's slow dictionary mode. */
function verdictOn(this: { [VERDICT]: () => ConnectionVerdict }): ConnectionVerdict {
  return this[VERDICT]();
}

/** The verifier, caches and open connections that belong to one installed state. */
export class ConnectionContext {
  readonly verifier: Verifier;
  readonly chains: PeerChains;
  readonly tickets = new LRUCache<string, SessionTicket>({ max: LIMITS.cachedSessions });
  readonly watchlist = new Watchlist(() => this.review());

  constructor(verifier: Verifier) {
    this.verifier = verifier;
    this.chains = new PeerChains(verifier.live);
  }

  /** Adds the `lrplus` verdict to a stream, and rechecks the stream after each change of state until it closes. */
  watch(stream: Duplex, authorized: AuthorizedPath, options: WatchOptions): WatchedConnection {
    const { facts, keyExchange, close } = options;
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
