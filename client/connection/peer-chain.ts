import type { X509Certificate } from 'node:crypto';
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
import { sessionLeaf } from './session.js';

const MAX_REMEMBERED = 16;

interface RememberedChain {
  readonly intermediates: readonly Buffer[];
  /** Reads in a row that ended in a refusal, and when the last read was. */
  readonly fruitless: number;
  readonly readAt: number;
}

/** A client that keeps retrying a refused origin must not keep leaking, so reads thin out to one a minute. */
function isWorthReading({ fruitless, readAt }: RememberedChain): boolean {
  const excess = fruitless - LIMITS.fruitlessRereads;
  return excess < 0 || performance.now() - readAt >= Math.min(SECOND * 2 ** excess, MINUTE);
}

/**
 * The certificates exactly as sent, leaf first. `getPeerCertificate(true)` drops a second
 * cross-certificate, so this takes `getPeerX509Certificate`, which up to Node 24 empties the socket's own
 * list. The socket is given back what its getters would have returned.
 */
export function sentChain(socket: TLSSocket): Buffer[] {
  const brief = socket.getPeerCertificate();
  const detailed = socket.getPeerCertificate(true);
  const leaf = socket.getPeerX509Certificate();
  Object.assign(socket, {
    getPeerCertificate: (all?: boolean) => (all ? detailed : brief),
    getPeerX509Certificate: () => leaf,
  });

  const sent: Buffer[] = [];
  let next: X509Certificate | undefined = leaf;
  for (; next && sent.length <= LIMITS.chainCertificates; next = next.issuerCertificate) sent.push(next.raw);
  return sent;
}

/** One way up through the certificates that were sent, without the leaf. Reading it leaks nothing. */
function linkedChain(socket: TLSSocket): Buffer[] {
  const linked = new Set<DetailedPeerCertificate>();
  let next = socket.getPeerCertificate(true) as DetailedPeerCertificate | undefined;
  for (; next?.raw && !linked.has(next) && linked.size <= LIMITS.lineageEdges; next = next.issuerCertificate)
    linked.add(next);
  return [...linked].slice(1).map(({ raw }) => raw);
}

/** The leaf that signed this handshake. The session gives it without the cost of describing it. */
function leafOf(socket: TLSSocket): Buffer | undefined {
  const quick = socket.isSessionReused() ? undefined : sessionLeaf(socket.getSession());
  return quick ?? (socket.getPeerCertificate() as { raw?: Buffer } | null)?.raw;
}

type JudgeChain = (chain: readonly Buffer[]) => Promise<AuthorizedPath>;

function refusalIn(error: unknown): Rejection {
  if (error instanceof Rejection) return error;
  throw error;
}

/**
 * Finds intermediates for a peer's leaf, and reads the exact list that it sent only as a last resort, because up to
 * Node 24 each such read leaks about 9 KB. Intermediates are only hints: whatever is built from them is validated.
 */
export class PeerChains {
  readonly #live: LiveState;
  /** By endpoint and leaf. */
  readonly #known = new LRUCache<string, RememberedChain>({
    max: LIMITS.cachedLeaves,
    maxSize: LIMITS.cachedBytes,
    sizeCalculation: ({ intermediates }) => intermediates.reduce((sum, der) => sum + der.length, 1),
  });

  constructor(live: LiveState) {
    this.#live = live;
  }

  /** `isSelected` says that `judge` has a selector, so that one lineage alone will do. */
  async judge(
    socket: TLSSocket,
    endpoint: string,
    judge: JudgeChain,
    isSelected = false,
  ): Promise<AuthorizedPath> {
    const leaf = leafOf(socket);
    if (!leaf) return judge([]);
    if (this.#live.inForce.intermediates) {
      const outcome = await judge([leaf]).catch(refusalIn);
      if (!(outcome instanceof Rejection)) return outcome;
      if (!(outcome instanceof OverBudget)) {
        // Every lineage of the view has been tried. What was sent can only give a better reason.
        const linked =
          outcome instanceof NoIssuer || outcome.code === 'baseline-failed' ? linkedChain(socket) : [];
        if (linked.length === 0) throw outcome;
        return judge([leaf, ...linked]);
      }
    }
    return this.#judgeAsSent(socket, endpoint + certId(leaf), (sent) => judge([leaf, ...sent]), isSelected);
  }

  async #judgeAsSent(
    socket: TLSSocket,
    key: string,
    judge: JudgeChain,
    isSelected: boolean,
  ): Promise<AuthorizedPath> {
    const memory = this.#known.get(key);
    const intermediates = memory?.intermediates ?? linkedChain(socket);
    const outcome = await judge(intermediates).catch(refusalIn);
    if (outcome instanceof Rejection) {
      if (socket.destroyed || (memory && !isWorthReading(memory))) throw outcome;
    } else if (memory) return outcome;
    else if (isSelected || !hasRival(outcome.rules.state.snapshot, outcome.authorization.candidate.lineage)) {
      this.#known.set(key, { intermediates, fruitless: 0, readAt: 0 });
      return outcome;
    }

    const sent = sentChain(socket).slice(1);
    const readAt = performance.now();
    this.#known.set(key, { intermediates: sent, fruitless: (memory?.fruitless ?? 0) + 1, readAt });
    const result = await judge(sent);
    // Origins behind one address may send different chains for one leaf.
    const all = [
      ...sent,
      ...(memory?.intermediates ?? []).filter((old) => !sent.some((der) => der.equals(old))),
    ];
    this.#known.set(key, { intermediates: all.length <= MAX_REMEMBERED ? all : sent, fruitless: 0, readAt });
    return result;
  }
}
