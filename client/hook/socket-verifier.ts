import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { PathCandidate } from '../../certs/path/candidate.js';
import { NoIssuer } from '../../certs/path/build.js';
import { parseHost } from '../../certs/path/host.js';
import { codeOf, Rejection } from '../../shared/base/errors.js';
import { certId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { isHybridKeyExchange } from '../connection/handshake.js';
import { sessionLeaf } from '../connection/session.js';
import type { InstalledState } from '../installed-state.js';
import type { ConnectionFacts } from '../verify/verdict.js';
import type { AuthorizedPath } from '../verify/verifier.js';
import { withAdvice } from './advice.js';
import { nameKeyOf, type Peer } from './peer.js';

/** What is kept of a handshake that is verified without its socket. */
export interface KeptHandshake {
  readonly leaf: Buffer | undefined;
  /** The certificates that the peer sent after the leaf. A resumed handshake has none to keep. */
  readonly intermediates?: readonly Buffer[] | undefined;
}

type Close = (reason: Rejection) => void;

function keyOf(peer: Peer, leaf: Uint8Array): string {
  return nameKeyOf(peer) + certId(leaf);
}

/** Verifies, in `derived` mode, the sockets that a program opens itself. */
export class SocketVerifier {
  readonly state: InstalledState;
  /** Verified paths by name and leaf. A resumed connection has no certificates, but its session contains the leaf. */
  readonly #paths = new LRUCache<string, PathCandidate>({ max: LIMITS.cachedLeaves });

  constructor(state: InstalledState) {
    this.state = state;
  }

  /** Returns the verified path of a session if its lineage is still authorized. Only such a session may be offered. */
  resumable(session: Buffer, peer: Peer): PathCandidate | undefined {
    // Node reports a handshake with a pre-shared key as resumed, and skips `checkServerIdentity` after a resumed one.
    if (peer.offersPsk || peer.ownCheck === 'trusted') return undefined;
    const leaf = sessionLeaf(session);
    const path = leaf && this.#paths.get(keyOf(peer, leaf));
    return path && !(this.state.context.verifier.recheck(path) instanceof Rejection) ? path : undefined;
  }

  /** Verifies a finished handshake and watches the socket. Resolves to a cheap recheck to run before each write. */
  async verify(
    socket: TLSSocket,
    peer: Peer,
    offered: PathCandidate | undefined,
    close: Close,
  ): Promise<() => void> {
    const { verifier, chains } = this.state.context;
    if (offered && socket.isSessionReused())
      return this.#watch(socket, verifier.verifyResumed(offered), true, close);
    let leaf: Buffer | undefined;
    const verifyChain = (chain: readonly Buffer[]): Promise<AuthorizedPath> => {
      leaf = chain[0];
      return this.#verifyChain(chain, peer);
    };
    const authorized = await chains.verify(socket, nameKeyOf(peer), verifyChain).catch((error: unknown) => {
      throw withAdvice(error, peer, leaf);
    });
    this.#paths.set(keyOf(peer, leaf!), authorized.authorization.candidate);
    return this.#watch(socket, authorized, false, close);
  }

  /**
   * Like `verify`, for report-only mode, where the socket may have closed and any session may have been resumed.
   * Resolves to undefined if there is no verdict, because this thread has not seen the chain of a resumed session.
   */
  async verifyKept(
    socket: TLSSocket,
    peer: Peer,
    { leaf, intermediates }: KeptHandshake,
    close: Close,
  ): Promise<(() => void) | undefined> {
    const { chains } = this.state.context;
    const endpoint = nameKeyOf(peer);
    if (leaf && intermediates) chains.remember(endpoint, leaf, intermediates);
    const known = intermediates ?? (leaf && chains.remembered(endpoint, leaf));
    try {
      const authorized = await this.#verifyChain(leaf ? [leaf, ...(known ?? [])] : [], peer);
      return this.#watch(socket, authorized, !intermediates, close);
    } catch (error) {
      if (!known && error instanceof NoIssuer) return undefined;
      throw withAdvice(error, peer, leaf);
    }
  }

  #watch(socket: TLSSocket, authorized: AuthorizedPath, resumed: boolean, close: Close): () => void {
    const { context } = this.state;
    const facts = (): ConnectionFacts => {
      const protocol = (['h2', 'http/1.1'] as const).find((name) => name === socket.alpnProtocol) ?? 'raw';
      return { mode: 'derived', protocol, closureBytes: 0, resumed };
    };
    const keyExchange = isHybridKeyExchange(socket);
    return context.writeCheck(context.watch(socket, authorized, { facts, keyExchange, close }));
  }

  #verifyChain(chain: readonly Buffer[], { ownCheck, names }: Peer): Promise<AuthorizedPath> {
    if (ownCheck !== 'trusted') return this.#verifyNames(chain, names);
    return this.state.context.verifier.verifyChain({ chain, host: null, ownNameCheck: true });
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
