import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { OverBudget } from '../../certs/path/budget.js';
import { NoIssuer } from '../../certs/path/build.js';
import { Rejection } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS, MINUTE, SECOND } from '../../shared/base/limits.js';
import type { LiveState } from '../store/live-state.js';
import { hasRival } from '../verify/rivals.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import { leafOf, sentChain } from './sent-chain.js';

const MAX_CACHED_INTERMEDIATES = 16;

interface CachedChain {
  readonly intermediates: readonly Buffer[];
  /** How many consecutive calls of `sentChain` for this leaf ended in a refusal. */
  readonly failedReads: number;
  readonly readAt: number;
}

/** Each call of `sentChain` leaks memory, so calls for an origin that keeps failing back off to one a minute. */
function mayReadAgain({ failedReads, readAt }: CachedChain): boolean {
  const excess = failedReads - LIMITS.failedChainReads;
  return excess < 0 || performance.now() - readAt >= Math.min(SECOND * 2 ** excess, MINUTE);
}

/** Returns the chain that Node links above the leaf. It may omit certificates, but reading it leaks no memory. */
function linkedChain(socket: TLSSocket): Buffer[] {
  const linked = new Set<DetailedPeerCertificate>();
  let next = socket.getPeerCertificate(true) as DetailedPeerCertificate | undefined;
  for (; next?.raw && !linked.has(next) && linked.size <= LIMITS.lineageEdges; next = next.issuerCertificate)
    linked.add(next);
  return [...linked].slice(1).map(({ raw }) => raw);
}

type VerifyChain = (chain: readonly Buffer[]) => Promise<AuthorizedPath>;

function asRejection(error: unknown): Rejection {
  if (error instanceof Rejection) return error;
  throw error;
}

/**
 * Finds the intermediates for a peer's leaf: installed ones, cached ones, or those that Node has linked. The exact list
 * that the peer sent is the last resort, because up to Node 24 each read of it leaks about 9 KB. Any source is safe,
 * because every path that is built from the intermediates is validated.
 */
export class PeerChains {
  readonly #live: LiveState;
  /** The intermediates that servers have sent, by endpoint and leaf. */
  readonly #cache = new LRUCache<string, CachedChain>({
    max: LIMITS.cachedLeaves,
    maxSize: LIMITS.cachedBytes,
    sizeCalculation: ({ intermediates }) => intermediates.reduce((sum, der) => sum + der.length, 1),
  });

  constructor(live: LiveState) {
    this.#live = live;
  }

  /** Caches the intermediates that a peer sent on a connection that is verified without its socket. */
  remember(endpoint: string, leaf: Buffer, intermediates: readonly Buffer[]): void {
    this.#cache.set(endpoint + certId(leaf), { intermediates, failedReads: 0, readAt: 0 });
  }

  remembered(endpoint: string, leaf: Buffer): readonly Buffer[] | undefined {
    return this.#cache.get(endpoint + certId(leaf))?.intermediates;
  }

  /** `hasSelector` means that `verify` checks the origin's selector, which only one lineage can match. */
  async verify(
    socket: TLSSocket,
    endpoint: string,
    verify: VerifyChain,
    hasSelector = false,
  ): Promise<AuthorizedPath> {
    const leaf = leafOf(socket);
    if (!leaf) return verify([]);
    if (this.#live.inForce.intermediates) {
      const outcome = await verify([leaf]).catch(asRejection);
      if (!(outcome instanceof Rejection)) return outcome;
      if (!(outcome instanceof OverBudget)) {
        // Every lineage of the view has been tried, so the peer's certificates can only improve the error message.
        const linked =
          outcome instanceof NoIssuer || outcome.code === 'baseline-failed' ? linkedChain(socket) : [];
        if (linked.length === 0) throw outcome;
        return verify([leaf, ...linked]);
      }
    }
    return this.#verifySent(socket, endpoint + certId(leaf), (sent) => verify([leaf, ...sent]), hasSelector);
  }

  /** Tries the cached or linked intermediates, and reads the exact list only if that could change the result. */
  async #verifySent(
    socket: TLSSocket,
    key: string,
    verify: VerifyChain,
    hasSelector: boolean,
  ): Promise<AuthorizedPath> {
    const cached = this.#cache.get(key);
    const intermediates = cached?.intermediates ?? linkedChain(socket);
    const outcome = await verify(intermediates).catch(asRejection);
    if (outcome instanceof Rejection) {
      if (socket.destroyed || (cached && !mayReadAgain(cached))) throw outcome;
    } else if (cached || socket.destroyed) return outcome;
    else if (
      hasSelector ||
      !hasRival(outcome.rules.state.snapshot, outcome.authorization.candidate.lineage)
    ) {
      this.#cache.set(key, { intermediates, failedReads: 0, readAt: 0 });
      return outcome;
    }

    const sent = sentChain(socket).slice(1);
    const readAt = performance.now();
    this.#cache.set(key, { intermediates: sent, failedReads: (cached?.failedReads ?? 0) + 1, readAt });
    const result = await verify(sent);
    // Servers behind one address may send different chains for the same leaf, so earlier intermediates are kept too.
    const earlier = (cached?.intermediates ?? []).filter((old) => !sent.some((der) => der.equals(old)));
    const kept = sent.length + earlier.length <= MAX_CACHED_INTERMEDIATES ? [...sent, ...earlier] : sent;
    this.#cache.set(key, { intermediates: kept, failedReads: 0, readAt });
    return result;
  }
}
