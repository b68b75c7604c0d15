import type { Duplex } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { type PathAuthorization, recheckPath, type Rules } from '../../certs/path/authorize.js';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { clearInterval, monotonicNow, setInterval } from '../../shared/io/timers.js';
import { type ConnectionFacts, type ConnectionVerdict, verdictOf } from '../verify/verdict.js';
import type { AuthorizedPath, Verifier } from '../verify/verifier.js';
import { PeerChains } from './peer-chain.js';

/** A TLS session ticket, with the certificate path that was verified on the connection that received it. */
export interface SessionTicket {
  readonly session: Buffer;
  readonly candidate: PathCandidate;
}

export interface WatchedConnection {
  authorization: PathAuthorization;
  /** The installed state that `authorization` was verified against. */
  rules: Rules;
  readonly close: (reason: Rejection) => void;
}

interface WatchOptions extends Pick<WatchedConnection, 'close'> {
  readonly facts: () => ConnectionFacts;
  /** Whether the key exchange was hybrid ML-KEM. */
  readonly keyExchange: boolean;
}

function isPostQuantum({ path }: PathCandidate): boolean {
  return path.every(({ publicKey }) => publicKey.family?.startsWith('ml-dsa'));
}

/** Whether `now` is outside the period for which the connection's authorization holds. */
function isOutOfDate({ authorization, rules }: WatchedConnection, now: number): boolean {
  return (
    now > authorization.horizon ||
    now < rules.state.issuedAt - LIMITS.clockSkew ||
    !authorization.candidate.path.every((certificate) => certificate.isValidAt(now))
  );
}

/**
 * Socket writes check the state folder for updates at most once in this many milliseconds. That is often enough: a
 * program that blocks on a sync is blocked for longer, and any other program has a periodic review.
 */
const FOLDER_CHECK_INTERVAL = 10;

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
  readonly #open = new Set<WatchedConnection>();
  #reviewTimer: NodeJS.Timeout | undefined;
  #folderCheckedAt = 0;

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
    if (stream.destroyed) return watched;
    this.#open.add(watched);
    stream.once('close', () => this.#open.delete(watched));
    this.#reviewTimer ??= setInterval(() => {
      if (this.#open.size > 0) return this.review();
      clearInterval(this.#reviewTimer);
      this.#reviewTimer = undefined;
    }, LIMITS.stateCheckInterval).unref();
    return watched;
  }

  /** Returns a cheap recheck of a connection, to run before each write. */
  writeCheck(watched: WatchedConnection): () => void {
    const { verifier } = this;
    let checkedAt = 0;
    return () => {
      const now = monotonicNow();
      if (now - this.#folderCheckedAt >= FOLDER_CHECK_INTERVAL) {
        verifier.live.current();
        this.#folderCheckedAt = now;
      }
      // Loading an update already closes the sockets that it revokes. This check catches expiry.
      if (checkedAt !== this.#folderCheckedAt) this.check(watched, verifier.live.inForce, verifier.now());
      checkedAt = this.#folderCheckedAt;
    };
  }

  /** Loads any update from the state folder, and closes every connection whose lineage is no longer authorized. */
  review(): void {
    this.verifier.live.current();
    this.checkAll(this.verifier.live.inForce, this.verifier.now());
  }

  checkAll(rules: Rules, now: number): void {
    for (const watched of this.#open) this.check(watched, rules, now);
  }

  check(watched: WatchedConnection, rules: Rules, now: number): void {
    if ((watched.rules === rules && !isOutOfDate(watched, now)) || !this.#open.has(watched)) return;
    const outcome = recheckPath(rules, watched.authorization.candidate, now);
    if (outcome instanceof Rejection) {
      this.#open.delete(watched);
      watched.close(outcome);
    } else {
      watched.authorization = outcome;
      watched.rules = rules;
    }
  }
}
