import { constants, hkdfSync } from 'node:crypto';
import tls from 'node:tls';
import { pemOf } from '../../certs/certificate.js';
import { HYBRID_GROUP, POST_QUANTUM_TLS, TLS_OPTIONS } from '../../certs/tls-support.js';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { LEAF_ONLY_TOKEN, LRPLUS_TOKENS, ordinaryTokens, type Protocol } from '../../shared/wire/alpn.js';
import type { Presentation } from '../selection/plan.js';
import type { ClientHello } from './client-hello.js';
import type { ClientAuthentication } from './policy.js';

export interface TlsSettings {
  readonly postQuantum: boolean;
  readonly ticketSecret: Uint8Array;
  readonly handshakeTimeout: number;
  readonly maxConnections: number;
  readonly ciphers: string | undefined;
  /** The options that allow TLS 1.2. They apply only to clients that do not negotiate LR+. */
  readonly tls12: Pick<tls.TlsOptions, 'minVersion' | 'ciphers'> | undefined;
}

/** How a presentation is served: with or without the hybrid key exchange, and with or without its intermediates. */
export interface Variant {
  readonly hybrid: boolean;
  readonly leafOnly: boolean;
}

interface TlsServerSettings extends TlsSettings {
  readonly protocols: readonly Protocol[];
  readonly onSecure: (socket: tls.TLSSocket, presentation: Presentation, variant: Variant) => void;
  readonly onFailure: (error: Error, socket: tls.TLSSocket) => void;
}

type Variants = (variant: Variant) => tls.Server;

/** Creates each variant's server on first use, but the basic one at once so that bad certificates fail early. */
function variantsOf(create: Variants): Variants {
  const servers = [create({ hybrid: false, leafOnly: false })];
  return (variant) => {
    const index = 2 * Number(variant.hybrid) + Number(variant.leafOnly);
    servers[index] ??= create(variant);
    return servers[index];
  };
}

/** Hashes everything that a presentation sends, and the settings for client certificates. */
function identityOf(presentation: Presentation, clientDigests: readonly Digest[]): string {
  const { mode, profile = '', site, chain, message = new Uint8Array() } = presentation;
  const certificates = [site.leaf, ...chain].map(({ id }) => id);
  return hash('PRESENTATION', [utf8(mode), utf8(profile), message, ...certificates, ...clientDigests]);
}

/**
 * Keeps a separate `tls.Server`, which never listens, for each presentation. One server cannot switch chains in
 * `ALPNCallback`: Node 20 and 22 keep parts of the default chain, and Node never calls it for a client without ALPN.
 */
export class TlsServers {
  readonly #settings: TlsServerSettings;
  #byIdentity = new Map<string, Variants>();
  #byPresentation = new Map<Presentation, Variants>();

  constructor(settings: TlsServerSettings) {
    this.#settings = settings;
  }

  /**
   * Node does not tell a server which key exchange group was negotiated. To know it, a client that supports the hybrid
   * group, which OpenSSL would pick anyway, is sent to a server that allows only that group.
   */
  serverFor(presentation: Presentation, { supportsHybrid, tokens }: ClientHello): tls.Server {
    return this.#byPresentation.get(presentation)!({
      hybrid: POST_QUANTUM_TLS && (supportsHybrid || this.#settings.postQuantum),
      leafOnly: presentation.message !== undefined && tokens.includes(LEAF_ONLY_TOKEN),
    });
  }

  /** Replaces all servers, or none if one cannot be created. Handshakes in progress finish on their old server. */
  replace(presentations: readonly Presentation[], clients: ClientAuthentication | undefined): void {
    const clientDigests = clients ? [hash('CLIENT-AUTHENTICATION', [utf8(JSON.stringify(clients))])] : [];
    const byIdentity = new Map<string, Variants>();
    const byPresentation = new Map<Presentation, Variants>();
    for (const presentation of presentations) {
      const identity = identityOf(presentation, clientDigests);
      const variants =
        this.#byIdentity.get(identity) ??
        byIdentity.get(identity) ??
        variantsOf((variant) => this.#create(presentation, identity, clients, variant));
      byIdentity.set(identity, variants);
      byPresentation.set(presentation, variants);
    }
    this.#byIdentity = byIdentity;
    this.#byPresentation = byPresentation;
  }

  #create(
    presentation: Presentation,
    identity: string,
    clients: ClientAuthentication | undefined,
    variant: Variant,
  ): tls.Server {
    const { hybrid, leafOnly } = variant;
    const { protocols, ticketSecret, handshakeTimeout, ciphers, tls12, onSecure, onFailure } = this.#settings;
    const { site, chain, message } = presentation;
    const tokens = message ? protocols.map((protocol) => LRPLUS_TOKENS[protocol]) : ordinaryTokens(protocols);
    try {
      const options = {
        ...TLS_OPTIONS,
        ciphers,
        ...(!message && !hybrid && tls12),
        secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
        ...(hybrid && { ecdhCurve: HYBRID_GROUP }),
        ...(tokens.length > 0 && { ALPNProtocols: tokens }),
        key: site.key.export({ type: 'pkcs8', format: 'pem' }),
        cert: pemOf([site.leaf, ...(leafOnly ? [] : chain)]),
        // Give OpenSSL no roots, or it would build its own chain for a leaf that is meant to be sent alone.
        ca: [],
        ...clients,
        handshakeTimeout,
        // The ticket keys depend on the chain, the message and the client CAs, so a change to any ends resumption.
        ticketKeys: Buffer.from(hkdfSync('sha384', ticketSecret, '', identity, 48)),
        sessionIdContext: 'lrplus',
      };
      return tls
        .createServer(options, (socket) => onSecure(socket, presentation, variant))
        .on('tlsClientError', onFailure);
    } catch (error) {
      const problem = `TLS cannot use the settings or certificates of ${site.name}: ${messageOf(error)}`;
      throw new InputError(problem, 'bad-input', { cause: error });
    }
  }
}
