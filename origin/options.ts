import { randomBytes } from 'node:crypto';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../certs/tls-support.js';
import { InputError } from '../shared/base/errors.js';
import { LIMITS, MINUTE } from '../shared/base/limits.js';
import { quoted } from '../shared/base/text.js';
import { checkWait } from '../shared/base/time.js';
import type { EventSink } from './events.js';
import { type Handlers, speaksHttp } from './http/application.js';
import type { FeedSettings } from './selection/feeds.js';
import type { SiteFiles } from './selection/sites.js';
import type { TlsFrontSettings } from './tls/front.js';
import { oldTlsOptions, type TlsPolicy } from './tls/policy.js';

/** Times are milliseconds. */
export interface OriginSettings extends SiteFiles, FeedSettings, TlsPolicy {
  /** How often to look at the feeds and the certificate files. */
  readonly poll?: number | undefined;
  readonly handshakeTimeout?: number | undefined;
  /** 0 means none. */
  readonly idleTimeout?: number | undefined;
  readonly maxConnections?: number | undefined;
  /** Insists on X25519MLKEM768 for the key exchange. */
  readonly postQuantum?: boolean | undefined;
  /** At least 32 secret bytes. Origins that share them resume each other's sessions. Default: random. */
  readonly ticketSecret?: Uint8Array | undefined;
  readonly onEvent?: EventSink | undefined;
}

export type OriginOptions = OriginSettings & Handlers;

const OPTIONS: ReadonlySet<string> = new Set<keyof OriginOptions>([
  ...(['key', 'cert', 'passphrase', 'feed', 'publisher', 'views', 'poll'] as const),
  ...([
    'minVersion',
    'ciphers',
    'requestCert',
    'rejectUnauthorized',
    'ca',
    'crl',
    'postQuantum',
    'ticketSecret',
  ] as const),
  ...(['handshakeTimeout', 'idleTimeout', 'maxConnections'] as const),
  ...(['onEvent', 'onRequest', 'onStream', 'onUpgrade', 'http2'] as const),
]);

function whyUnused(name: string, options: OriginOptions): string | undefined {
  if (!OPTIONS.has(name)) return 'an origin cannot honour it';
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

export function idleTimeoutOf({
  idleTimeout = LIMITS.idleTimeout,
}: Pick<OriginSettings, 'idleTimeout'>): number {
  return idleTimeout === 0 ? 0 : checkWait('the idle time-out', idleTimeout);
}

export function pollOf({ poll = MINUTE }: OriginSettings): number {
  return checkWait('the polling interval', poll);
}

export function frontSettingsOf(options: OriginSettings): TlsFrontSettings {
  const {
    maxConnections = LIMITS.connections,
    postQuantum = false,
    ticketSecret = randomBytes(32),
    ciphers,
  } = options;
  if (postQuantum && !POST_QUANTUM_TLS) throw postQuantumUnavailable();
  if (!(maxConnections >= 1)) throw new InputError('the connection cap must be at least 1');
  if (ticketSecret.length < 32) throw new InputError('the ticket secret must be at least 32 bytes');
  const handshakeTimeout = checkWait(
    'the handshake time-out',
    options.handshakeTimeout ?? LIMITS.handshakeTimeout,
  );
  return {
    handshakeTimeout,
    maxConnections,
    postQuantum,
    ticketSecret,
    ciphers,
    oldTls: oldTlsOptions(options, postQuantum),
  };
}
