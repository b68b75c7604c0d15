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
  readonly ciphers: string | undefined;
  /** For ordinary clients. */
  readonly oldTls: Pick<tls.TlsOptions, 'minVersion' | 'ciphers'> | undefined;
}

/** The ways in which one presentation is served. */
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

/** The plainest is made at once, to show that TLS can use the certificates, and the others when first asked for. */
function variantsOf(create: Variants): Variants {
  const servers = [create({ hybrid: false, leafOnly: false })];
  return (variant) => (servers[2 * Number(variant.hybrid) + Number(variant.leafOnly)] ??= create(variant));
}

function identify(
  { mode, profile = '', site, chain, message = new Uint8Array() }: Presentation,
  clients: readonly Digest[],
): string {
  return hash('PRESENTATION', [
    utf8(mode),
    utf8(profile),
    message,
    site.leaf.id,
    ...chain.map(({ id }) => id),
    ...clients,
  ]);
}

/**
 * A TLS server, never listening, for each presentation. One server that switches chains in `ALPNCallback`
 * would keep parts of its default chain on Node 20 and 22, and is not called for clients without ALPN.
 */
export class TlsServers {
  readonly #settings: TlsServerSettings;
  #byIdentity = new Map<string, Variants>();
  #byPresentation = new Map<Presentation, Variants>();

  constructor(settings: TlsServerSettings) {
    this.#settings = settings;
  }

  /**
   * Node does not tell a server which group it agreed on. So a client that supports the hybrid group, which
   * OpenSSL would pick anyway, goes to a server that has no other.
   */
  serverFor(presentation: Presentation, { supportsHybrid, tokens }: ClientHello): tls.Server {
    return this.#byPresentation.get(presentation)!({
      hybrid: POST_QUANTUM_TLS && (supportsHybrid || this.#settings.postQuantum),
      leafOnly: presentation.message !== undefined && tokens.includes(LEAF_ONLY_TOKEN),
    });
  }

  /** All or nothing. Handshakes under way finish on the server that they began on. */
  replace(presentations: readonly Presentation[], clients: ClientAuthentication | undefined): void {
    const terms = clients ? [hash('CLIENT-AUTHENTICATION', [utf8(JSON.stringify(clients))])] : [];
    const byIdentity = new Map<string, Variants>();
    const byPresentation = new Map<Presentation, Variants>();
    for (const presentation of presentations) {
      const identity = identify(presentation, terms);
      const variants =
        this.#byIdentity.get(identity) ??
        byIdentity.get(identity) ??
        variantsOf((variant) => this.#create(presentation, identity, clients, variant));
      byIdentity.set(identity, variants);
      byPresentation.set(presentation, variants);
    }
    [this.#byIdentity, this.#byPresentation] = [byIdentity, byPresentation];
  }

  #create(
    presentation: Presentation,
    identity: string,
    clients: ClientAuthentication | undefined,
    variant: Variant,
  ): tls.Server {
    const { hybrid, leafOnly } = variant;
    const { protocols, ticketSecret, handshakeTimeout, ciphers, oldTls, onSecure, onFailure } =
      this.#settings;
    const { site, chain, message } = presentation;
    const tokens = message ? protocols.map((protocol) => LRPLUS_TOKENS[protocol]) : ordinaryTokens(protocols);
    try {
      const options = {
        ...TLS_OPTIONS,
        ciphers,
        ...(!message && !hybrid && oldTls),
        secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
        ...(hybrid && { ecdhCurve: HYBRID_GROUP }),
        ...(tokens.length > 0 && { ALPNProtocols: tokens }),
        key: site.key.export({ type: 'pkcs8', format: 'pem' }),
        cert: pemOf([site.leaf, ...(leafOnly ? [] : chain)]),
        // With Node's roots in reach, OpenSSL would add certificates of its own to a lone leaf.
        ca: [],
        ...clients,
        handshakeTimeout,
        // A ticket opens only for the chain, message and client CAs that it was issued with, so a change ends resumption.
        ticketKeys: Buffer.from(hkdfSync('sha384', ticketSecret, '', identity, 48)),
        sessionIdContext: 'lrplus',
      };
      return tls
        .createServer(options, (socket) => onSecure(socket, presentation, variant))
        .on('tlsClientError', onFailure);
    } catch (error) {
      throw new InputError(
        `TLS cannot use the settings or certificates of ${site.name}: ${messageOf(error)}`,
        'bad-input',
        { cause: error },
      );
    }
  }
}
