import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { parseHost } from '../../certs/path/host.js';
import { codeOf, Rejection } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { isHybridKeyExchange } from '../connection/handshake.js';
import { sessionLeaf } from '../connection/session.js';
import type { InstalledState } from '../installed-state.js';
import type { ConnectionFacts } from '../verify/verdict.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import type { Peer } from './peer.js';

/**
 * Socket writes check the state folder for updates at most once in this many milliseconds. That is often enough: a
 * program that blocks on a sync is blocked for longer, and any other program learns of the update from `fs.watch`.
 */
const FOLDER_CHECK_INTERVAL = 10;

function keyOf({ names }: Peer, leaf: Uint8Array): string {
  return `${names.join()} ${certId(leaf)}`;
}

/** Verifies, in `derived` mode, the sockets that a program opens itself. */
export class SocketVerifier {
  readonly state: InstalledState;
  /** Verified paths by name and leaf. A resumed connection has no certificates, but its session contains the leaf. */
  readonly #paths = new LRUCache<string, PathCandidate>({ max: LIMITS.cachedLeaves });
  #folderCheckedAt = 0;

  constructor(state: InstalledState) {
    this.state = state;
  }

  /** Returns the verified path of a session if its lineage is still authorized. Only such a session may be offered. */
  resumable(session: Buffer, peer: Peer): PathCandidate | undefined {
    const leaf = sessionLeaf(session);
    const path = leaf && this.#paths.get(keyOf(peer, leaf));
    return path && !(this.state.context.verifier.recheck(path) instanceof Rejection) ? path : undefined;
  }

  /** Verifies a finished handshake and watches the socket. Resolves to a cheap recheck to run before each write. */
  async verify(
    socket: TLSSocket,
    peer: Peer,
    offered: PathCandidate | undefined,
    close: (reason: Rejection) => void,
  ): Promise<() => void> {
    const { context } = this.state;
    const { verifier, chains } = context;
    const resumed = offered !== undefined && socket.isSessionReused();
    const keyExchange = isHybridKeyExchange(socket);
    const authorized = resumed
      ? verifier.verifyResumed(offered)
      : await chains.verify(socket, `${peer.names.join()} `, (chain) => this.#verifyNames(chain, peer.names));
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
      if (now - this.#folderCheckedAt >= FOLDER_CHECK_INTERVAL) {
        verifier.live.current();
        this.#folderCheckedAt = now;
      }
      // Loading an update already closes the sockets that it revokes. This check catches expiry.
      if (checkedAt !== this.#folderCheckedAt) context.check(watched, verifier.live.inForce, verifier.now());
      checkedAt = this.#folderCheckedAt;
    };
  }

  /** Tries each name in turn until baseline validation accepts the chain for one. */
  async #verifyNames(
    chain: readonly Buffer[],
    [name, ...others]: readonly string[],
  ): Promise<AuthorizedPath> {
    try {
      return await this.state.context.verifier.verifyChain({ chain, host: parseHost(name!) });
    } catch (error) {
      if (others.length === 0 || codeOf(error) !== 'baseline-failed') throw error;
      return this.#verifyNames(chain, others);
    }
  }
}
