import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { Rejection } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS, MINUTE, SECOND } from '../../shared/base/limits.js';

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
  const [brief, detailed] = [socket.getPeerCertificate(), socket.getPeerCertificate(true)];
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

/**
 * Remembers the intermediates that each endpoint sent with its leaf, because up to Node 24 every exact read
 * leaks about 9 KB. Intermediates are only hints: whatever is built from them is validated as usual.
 */
export class PeerChains {
  readonly #known = new LRUCache<string, RememberedChain>({
    max: LIMITS.cachedLeaves,
    maxSize: LIMITS.cachedBytes,
    sizeCalculation: ({ intermediates }) => intermediates.reduce((sum, der) => sum + der.length, 1),
  });

  /** Runs `judge` on the leaf that signed this handshake with remembered intermediates, or else the ones sent. */
  async judge<T>(
    socket: TLSSocket,
    endpoint: string,
    judge: (chain: readonly Buffer[]) => Promise<T>,
  ): Promise<T> {
    const leaf = (socket.getPeerCertificate() as { raw?: Buffer } | null)?.raw;
    if (!leaf) return judge([]);
    const key = endpoint + certId(leaf);
    const memory = this.#known.get(key);
    if (memory) {
      try {
        return await judge([leaf, ...memory.intermediates]);
      } catch (error) {
        if (!(error instanceof Rejection) || socket.destroyed || !isWorthReading(memory)) throw error;
      }
    }

    const sent = sentChain(socket).slice(1);
    const readAt = performance.now();
    this.#known.set(key, { intermediates: sent, fruitless: (memory?.fruitless ?? 0) + 1, readAt });
    const result = await judge([leaf, ...sent]);
    // Origins behind one address may send different chains for one leaf.
    const all = [
      ...sent,
      ...(memory?.intermediates ?? []).filter((old) => !sent.some((der) => der.equals(old))),
    ];
    this.#known.set(key, { intermediates: all.length <= MAX_REMEMBERED ? all : sent, fruitless: 0, readAt });
    return result;
  }
}
