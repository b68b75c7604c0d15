import type net from 'node:net';
import tls from 'node:tls';
import { serialize } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { HYBRID_GROUP, TLS_OPTIONS } from '../../certs/tls-support.js';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { hash } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { memoize } from '../../shared/base/memoize.js';
import { warnOnce } from './warn.js';

const CONTEXT_OPTIONS = [
  'ca',
  'crl',
  'cert',
  'key',
  'pfx',
  'passphrase',
  'ciphers',
  'ecdhCurve',
  'sigalgs',
  'maxVersion',
  'secureOptions',
  'allowPartialTrustChain',
] as const;

const NET_OPTIONS = [
  'lookup',
  'family',
  'hints',
  'localAddress',
  'localPort',
  'autoSelectFamily',
  'autoSelectFamilyAttemptTimeout',
] as const;

const SOCKET_OPTIONS = ['enableTrace', 'minDHSize'] as const;
const CHECK_OPTIONS = ['minVersion', 'secureContext', 'rejectUnauthorized', 'checkServerIdentity'] as const;
const TUNING_OPTIONS = ['noDelay', 'keepAlive', 'keepAliveInitialDelay'] as const;
// The names added here are options that only some versions of Node have, or that Node's typings omit.
const ALL_NET_OPTIONS = [...NET_OPTIONS, 'blockList'];
const ALL_SOCKET_OPTIONS = [...SOCKET_OPTIONS, 'allowHalfOpen', 'highWaterMark'];

/** The options of `tls.connect` and `net.connect` that lrplus supports. */
export type NodeTlsOptions = Pick<
  tls.ConnectionOptions,
  (typeof CONTEXT_OPTIONS | typeof SOCKET_OPTIONS | typeof CHECK_OPTIONS)[number]
> &
  Pick<net.TcpNetConnectOpts, (typeof NET_OPTIONS | typeof TUNING_OPTIONS)[number]>;

export const NODE_TLS_OPTIONS: readonly string[] = [
  CONTEXT_OPTIONS,
  ALL_NET_OPTIONS,
  ALL_SOCKET_OPTIONS,
  CHECK_OPTIONS,
  TUNING_OPTIONS,
].flat();

/** The caller's TLS options, prepared for `tls.connect`. */
export interface TlsSetup {
  readonly net: Partial<net.TcpNetConnectOpts>;
  readonly socket: tls.ConnectionOptions;
  /** Whether the caller supplied its own roots or CRLs, in which case OpenSSL must accept the chain too. */
  readonly hasOwnTrust: boolean;
  readonly allowsOldTls: boolean;
  /** Identifies these settings. A session is resumed only by a connection with the same identity. */
  readonly identity: string;
}

const contexts = new LRUCache<string, tls.SecureContext>({ max: LIMITS.cachedContexts });
let lastContextId = 0;

/** Returns a number that identifies one of the caller's secure contexts, for use in cache keys. */
export const contextId = memoize<tls.SecureContext, number>(() => ++lastContextId);

/** Copies the named options, except those that are undefined or null. */
export function pick<T extends object>(options: T, names: readonly string[]): Partial<T> {
  const picked: Record<string, unknown> = {};
  for (const name of names) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && value !== null) picked[name] = value;
  }
  return picked as Partial<T>;
}

/** Without the caller's `ca` or `crl`, OpenSSL gets no roots, and only proves that the peer holds the leaf's key. */
function contextFor(given: tls.SecureContextOptions): { context: tls.SecureContext; identity: string } {
  try {
    const identity = Object.keys(given).length > 0 ? hash('TLS-OPTIONS', [serialize(given)]) : 'default';
    const context =
      contexts.get(identity) ??
      tls.createSecureContext({ ...TLS_OPTIONS, ...(!given.crl && { ca: [] }), ...given });
    contexts.set(identity, context);
    return { context, identity };
  } catch (error) {
    const message = `the TLS options cannot be used: ${messageOf(error)}`;
    throw new InputError(message, 'bad-input', { cause: error });
  }
}

/** `mayDerive` is true if the mode or the fallback is `derived`. Otherwise TLS 1.3 is required, for the LR+ message. */
export function setUpTls(options: NodeTlsOptions, mayDerive: boolean, postQuantum = false): TlsSetup {
  const { minVersion, maxVersion, secureContext, rejectUnauthorized } = options;
  const wantsOldTls = Boolean(minVersion) && minVersion !== 'TLSv1.3';
  const allowsOldTls = wantsOldTls && mayDerive && !postQuantum;
  const needs = 'needs "mode" or "fallback" set to "derived", and no "postQuantum"';
  if (maxVersion && maxVersion !== 'TLSv1.3' && !allowsOldTls)
    throw new InputError(`"maxVersion" below TLSv1.3 ${needs}; "minVersion" must allow it too`);
  if (wantsOldTls && !allowsOldTls) warnOnce(`"minVersion" below TLSv1.3 has no effect: it ${needs}`);
  if (postQuantum && (secureContext || (options.ecdhCurve ?? HYBRID_GROUP) !== HYBRID_GROUP))
    throw new InputError('"postQuantum" cannot be combined with "ecdhCurve" or "secureContext"');
  if (rejectUnauthorized === false)
    warnOnce('"rejectUnauthorized: false" disables only your "ca" and pin checks; LR+ is still enforced');

  const given = pick(options, CONTEXT_OPTIONS);
  for (const name of secureContext ? Object.keys(given) : [])
    warnOnce(`"${name}" has no effect when "secureContext" is set`);
  const { context, identity } = secureContext
    ? { context: secureContext, identity: String(contextId(secureContext)) }
    : contextFor({
        ...given,
        ...(allowsOldTls && { minVersion }),
        ...(postQuantum && { ecdhCurve: HYBRID_GROUP }),
      });
  const hasOwnTrust = Boolean(secureContext || given.ca || given.crl);
  const rejects = hasOwnTrust && rejectUnauthorized !== false;
  return {
    net: pick(options, ALL_NET_OPTIONS),
    socket: {
      ...pick(options, ALL_SOCKET_OPTIONS),
      secureContext: context,
      rejectUnauthorized: rejects,
      // Baseline validation checks the name, and the caller's own check runs later, on the verified path.
      checkServerIdentity: () => undefined,
    },
    hasOwnTrust,
    allowsOldTls,
    identity: `${identity} ${rejects}`,
  };
}
