import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { parseHost } from '../../certs/path/host.js';
import { codeOf, Rejection } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { isHybridKeyExchange } from '../connection/handshake.js';
import { sessionLeaf } from '../connection/session.js';
import { InstalledState } from '../installed-state.js';
import type { ConnectionFacts } from '../verify/verdict.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import type { Peer } from './peer.js';

/**
 * Milliseconds for which a look at the folder serves further writes. A program that blocks on a sync blocks for
 * longer than that, and one that does not is told by the folder's watcher.
 */
const LOOK_INTERVAL = 10;

function keyOf({ names }: Peer, leaf: Uint8Array): string {
  return `${names.join()} ${certId(leaf)}`;
}

/** Gives the `derived` verdict on sockets that a program has opened itself. */
export class Judge {
  readonly state: InstalledState;
  /** A resumed session shows no certificate, but its own bytes hold the leaf. */
  readonly #paths = new LRUCache<string, PathCandidate>({ max: LIMITS.cachedLeaves });
  #lookedAt = 0;

  constructor(state: InstalledState) {
    this.state = state;
    // Refused connections should leave a library's pool before its next request picks one.
    try {
      const look = (): unknown => state.context.verifier.live.current();
      fs.watch(state.folder, { persistent: false }, look).on('error', () => {});
    } catch {
      // The watchlist's polling and the look before each write still find every update.
    }
  }

  /** The path of a session, if its lineage is still authorized. Any other session is not offered. */
  resumable(session: Buffer, peer: Peer): PathCandidate | undefined {
    const leaf = sessionLeaf(session);
    const path = leaf && this.#paths.get(keyOf(peer, leaf));
    return path && !(this.state.context.verifier.recheck(path) instanceof Rejection) ? path : undefined;
  }

  /** Judges a finished handshake and watches the socket. It resolves to a check that is cheap enough for each write. */
  async admit(
    socket: TLSSocket,
    peer: Peer,
    offered: PathCandidate | undefined,
    close: (reason: Rejection) => void,
  ): Promise<() => void> {
    const { context } = this.state;
    const { verifier, chains, watchlist } = context;
    const resumed = offered !== undefined && socket.isSessionReused();
    const keyExchange = isHybridKeyExchange(socket);
    const authorized = resumed
      ? verifier.judgeResumed(offered)
      : await chains.judge(socket, `${peer.names.join()} `, (chain) => this.#judge(chain, peer.names));
    const { candidate } = authorized.authorization;
    if (!resumed) this.#paths.set(keyOf(peer, candidate.path[0]!.der), candidate);

    const facts = (): ConnectionFacts => {
      const protocol = (['h2', 'http/1.1'] as const).find((name) => name === socket.alpnProtocol) ?? 'raw';
      return { mode: 'derived', protocol, closureBytes: 0, resumed };
    };
    const watched = context.watch(socket, authorized, { facts, keyExchange, close });
    let checkedAt = 0;
    return () => {
      const now = performance.now();
      if (now - this.#lookedAt >= LOOK_INTERVAL) {
        verifier.live.current();
        this.#lookedAt = now;
      }
      // An update closes the sockets that it refuses as it is found. This is for time passing.
      if (checkedAt !== this.#lookedAt) watchlist.check(watched, verifier.live.inForce, verifier.now());
      checkedAt = this.#lookedAt;
    };
  }

  async #judge(chain: readonly Buffer[], [name, ...others]: readonly string[]): Promise<AuthorizedPath> {
    try {
      return await this.state.context.verifier.judgeChain({ chain, host: parseHost(name!) });
    } catch (error) {
      if (others.length === 0 || codeOf(error) !== 'baseline-failed') throw error;
      return this.#judge(chain, others);
    }
  }
}

/**
 * Loading the code and decoding the state each block for a while. Together they could outlast the 250 ms
 * after which Node gives up an address that another socket has in fact reached.
 */
export async function openJudge(folder: string): Promise<Judge> {
  await nextTurn();
  await nextTurn();
  const judge = new Judge(new InstalledState(folder, {}));
  await nextTurn();
  return judge;
}
