import { randomBytes } from 'node:crypto';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../certs/tls-support.js';
import { InputError } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { quoted } from '../shared/base/text.js';
import { checkWait } from '../shared/base/time.js';
import type { EventSink } from './events.js';
import { type Handlers, speaksHttp } from './http/application.js';
import type { FeedSettings } from './selection/feeds.js';
import type { SiteFiles } from './selection/sites.js';
import { type TlsPolicy, tls12Options } from './tls/policy.js';
import type { TlsSettings } from './tls/servers.js';

export interface OriginSettings extends SiteFiles, FeedSettings, TlsPolicy {
  /** Milliseconds between checks of the feeds and the certificate files for changes. Default: one minute. */
  readonly poll?: number | undefined;
  /** Milliseconds that a client may take over each stage of the TLS handshake. Default: 10,000. */
  readonly handshakeTimeout?: number | undefined;
  /** Milliseconds after which a silent connection is closed, or 0 for never. Default: two minutes. */
  readonly idleTimeout?: number | undefined;
  /** The maximum number of open connections. Further ones are dropped. Default: 10,000. */
  readonly maxConnections?: number | undefined;
  /** Requires the post-quantum key exchange X25519MLKEM768. Needs Node 24. */
  readonly postQuantum?: boolean | undefined;
  /** A secret of at least 32 bytes. Origins that share it can resume each other's sessions. Default: random. */
  readonly ticketSecret?: Uint8Array | undefined;
  /** Called for each connection, feed update, change of lineage and error. */
  readonly onEvent?: EventSink | undefined;
}

export type OriginOptions = OriginSettings & Handlers;

const OPTIONS: ReadonlySet<string> = new Set<keyof OriginOptions>([
  ...(['key', 'cert', 'passphrase', 'feed', 'publisher', 'views', 'poll'] as const),
  ...(['minVersion', 'ciphers', 'postQuantum', 'ticketSecret'] as const),
  ...(['requestCert', 'rejectUnauthorized', 'ca', 'crl'] as const),
  ...(['handshakeTimeout', 'idleTimeout', 'maxConnections'] as const),
  ...(['onEvent', 'onRequest', 'onStream', 'onUpgrade', 'http2'] as const),
]);

function whyUnused(name: string, options: OriginOptions): string | undefined {
  if (!OPTIONS.has(name)) return 'an origin does not support it';
  if (['ca', 'crl', 'rejectUnauthorized'].includes(name) && !options.requestCert)
    return 'it needs "requestCert"';
  if (['http2', 'onUpgrade'].includes(name) && !speaksHttp(options)) return 'it needs "onRequest"';
  return undefined;
}

export function warnOfUnused(options: OriginOptions): void {
  for (const [name, value] of Object.entries(options)) {
    const why = value !== undefined && value !== false && whyUnused(name, options);
    if (why) process.emitWarning(`the option ${quoted(name)} has no effect: ${why}`, 'LrplusWarning');
  }
}

export function idleTimeoutOf(options: Pick<OriginSettings, 'idleTimeout'>): number {
  const { idleTimeout = LIMITS.idleTimeout } = options;
  return idleTimeout === 0 ? 0 : checkWait('the idle time-out', idleTimeout);
}

export function tlsSettingsOf(options: OriginSettings): TlsSettings {
  const {
    maxConnections = LIMITS.connections,
    postQuantum = false,
    ticketSecret = randomBytes(32),
  } = options;
  if (postQuantum && !POST_QUANTUM_TLS) throw postQuantumUnavailable();
  if (!(maxConnections >= 1)) throw new InputError('the connection cap must be at least 1');
  if (ticketSecret.length < 32) throw new InputError('the ticket secret must be at least 32 bytes');
  const handshakeTimeout = options.handshakeTimeout ?? LIMITS.handshakeTimeout;
  return {
    handshakeTimeout: checkWait('the handshake time-out', handshakeTimeout),
    maxConnections,
    postQuantum,
    ticketSecret,
    ciphers: options.ciphers,
    tls12: tls12Options(options, postQuantum),
  };
}
