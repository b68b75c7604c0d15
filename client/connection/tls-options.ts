import type net from 'node:net';
import tls from 'node:tls';
import { serialize } from 'node:v8';
import { LRUCache } from 'lru-cache';
import { HYBRID_GROUP, TLS_OPTIONS } from '../../certs/tls-support.js';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { hash } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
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
const APPLIED_BY_US = ['minVersion', 'secureContext', 'rejectUnauthorized', 'checkServerIdentity'] as const;
const TUNING_OPTIONS = ['noDelay', 'keepAlive', 'keepAliveInitialDelay'] as const;
/** Node has these too, in some versions or without typings. */
const UNTYPED_NET = ['blockList'];
const UNTYPED_SOCKET = ['allowHalfOpen', 'highWaterMark'];

/** The options of `tls.connect` that are honoured. */
export type NodeTlsOptions = Pick<
  tls.ConnectionOptions,
  (typeof CONTEXT_OPTIONS | typeof SOCKET_OPTIONS | typeof APPLIED_BY_US)[number]
> &
  Pick<net.TcpNetConnectOpts, (typeof NET_OPTIONS | typeof TUNING_OPTIONS)[number]>;

export const NODE_TLS_OPTIONS: readonly string[] = [
  CONTEXT_OPTIONS,
  NET_OPTIONS,
  SOCKET_OPTIONS,
  APPLIED_BY_US,
  TUNING_OPTIONS,
  UNTYPED_NET,
  UNTYPED_SOCKET,
].flat();

/** What a program's TLS options come to. */
export interface TlsSetup {
  readonly net: Partial<net.TcpNetConnectOpts>;
  readonly socket: tls.ConnectionOptions;
  /** The program named roots or CRLs of its own, so OpenSSL's verdict counts beside ours. */
  readonly hasOwnTrust: boolean;
  readonly allowsOldTls: boolean;
  /** Connections that differ in this share no session. */
  readonly identity: string;
}

const contexts = new LRUCache<string, tls.SecureContext>({ max: LIMITS.cachedContexts });
const numbers = new WeakMap<object, number>();
let numbered = 0;

/** Tells a program's secure contexts apart. */
export function numberOf(context: tls.SecureContext): number {
  return numbers.get(context) ?? (numbers.set(context, ++numbered), numbered);
}

export function pick<T extends object>(options: T, names: readonly string[]): Partial<T> {
  const picked: Record<string, unknown> = {};
  for (const name of names) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && value !== null) picked[name] = value;
  }
  return picked as Partial<T>;
}

/** Unless the program names some, OpenSSL gets no roots: it proves that the peer holds the leaf's key. */
function contextFor(given: tls.SecureContextOptions): { context: tls.SecureContext; identity: string } {
  try {
    const identity = Object.keys(given).length > 0 ? hash('TLS-OPTIONS', [serialize(given)]) : 'default';
    const context =
      contexts.get(identity) ??
      tls.createSecureContext({ ...TLS_OPTIONS, ...(!given.crl && { ca: [] }), ...given });
    contexts.set(identity, context);
    return { context, identity };
  } catch (error) {
    throw new InputError(`the TLS options cannot be used: ${messageOf(error)}`, 'bad-input', {
      cause: error,
    });
  }
}

/** `derives` says whether the connection may do without the origin's message, which needs TLS 1.3. */
export function setUpTls(options: NodeTlsOptions, derives: boolean, postQuantum = false): TlsSetup {
  const { minVersion, maxVersion, secureContext, rejectUnauthorized } = options;
  const wantsOldTls = Boolean(minVersion) && minVersion !== 'TLSv1.3';
  const allowsOldTls = wantsOldTls && derives && !postQuantum;
  const needs = 'needs "derived" mode or that fallback, and no "postQuantum"';
  if (maxVersion && maxVersion !== 'TLSv1.3' && !allowsOldTls)
    throw new InputError(`"maxVersion" below TLSv1.3 ${needs}; "minVersion" must allow it too`);
  if (wantsOldTls && !allowsOldTls) warnOnce(`"minVersion" below TLSv1.3 has no effect: it ${needs}`);
  if (postQuantum && (secureContext || (options.ecdhCurve ?? HYBRID_GROUP) !== HYBRID_GROUP))
    throw new InputError(
      '"postQuantum" chooses the key exchange, so it excludes "ecdhCurve" and "secureContext"',
    );
  if (rejectUnauthorized === false)
    warnOnce('"rejectUnauthorized: false" waives only your own "ca" and pin; the LR+ verdict still applies');

  const given = pick(options, CONTEXT_OPTIONS);
  for (const name of secureContext ? Object.keys(given) : [])
    warnOnce(`"${name}" has no effect beside "secureContext"`);
  const { context, identity } = secureContext
    ? { context: secureContext, identity: String(numberOf(secureContext)) }
    : contextFor({
        ...given,
        ...(allowsOldTls && { minVersion }),
        ...(postQuantum && { ecdhCurve: HYBRID_GROUP }),
      });
  const hasOwnTrust = Boolean(secureContext || given.ca || given.crl);
  const rejects = hasOwnTrust && rejectUnauthorized !== false;
  return {
    net: pick(options, [...NET_OPTIONS, ...UNTYPED_NET]),
    socket: {
      ...pick(options, [...SOCKET_OPTIONS, ...UNTYPED_SOCKET]),
      secureContext: context,
      rejectUnauthorized: rejects,
      // The name is ours to check, and a pin gets the verified path.
      checkServerIdentity: () => undefined,
    },
    hasOwnTrust,
    allowsOldTls,
    identity: `${identity} ${rejects}`,
  };
}
