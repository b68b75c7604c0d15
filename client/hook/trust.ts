import { syncBuiltinESMExports } from 'node:module';
import tls from 'node:tls';
import { memoize } from '../../shared/base/memoize.js';
import type { Handle } from './internals.js';

type Method = (this: object, ...args: unknown[]) => unknown;

type CertificateList = (type: 'default' | 'bundled' | 'system' | 'extra') => readonly string[];

/** Only a version of Node that can change its default roots has a need to list them. */
const listRoots =
  'setDefaultCACertificates' in tls ? (Reflect.get(tls, 'getCACertificates') as CertificateList) : undefined;

/**
 * The OpenSSL contexts that hold the default roots and no CRL from the program. Each has a test of whether those roots
 * were narrowed when it was created. The test takes time, so it runs only if OpenSSL refuses a chain.
 */
const withDefaultTrust = new WeakMap<object, () => boolean>();
let hasSeenReset = false;

/** Whether Node was started with `--use-NAME`, or has it by default. The last flag wins. */
function usesStore(name: string, byDefault: boolean): boolean {
  const flags = [...(process.env['NODE_OPTIONS'] ?? '').split(/\s+/), ...process.execArgv];
  const flag = flags
    .map((each) => each.replaceAll('_', '-'))
    .findLast((each) => each.endsWith(`-use-${name}`));
  return flag ? !flag.startsWith('--no-') : byDefault;
}

const usesSystemStore = usesStore('system-ca', process.env['NODE_USE_SYSTEM_CA'] === '1');
const isBuiltForOpenSslStore =
  process.config.target_defaults?.defines?.includes('NODE_OPENSSL_CERT_STORE') ?? false;
const usesOpenSslStore = usesStore('openssl-ca', isBuiltForOpenSslStore && !usesStore('bundled-ca', false));

/**
 * Whether a list of default roots lacks one that Node started with, which means that the program has narrowed it with
 * `tls.setDefaultCACertificates`. Comparing the lists gives the same answer for a call before or after `register`.
 */
const isNarrowed = memoize((roots: readonly string[]): boolean => {
  const withoutSpace = (pem: string): string => pem.replace(/\s/g, '');
  const present = new Set(roots.map(withoutSpace));
  const extra = process.env['NODE_EXTRA_CA_CERTS'] ? listRoots!('extra') : [];
  // Node does not list OpenSSL's own store, and drops it when the roots are set, so any change narrows them.
  if (usesOpenSslStore && roots.length !== extra.length) return true;
  const builtIn = usesOpenSslStore
    ? []
    : [...listRoots!('bundled'), ...(usesSystemStore ? listRoots!('system') : [])];
  return ![...builtIn, ...extra].every((pem) => present.has(withoutSpace(pem)));
});

function recordDefaultTrust(context: object): void {
  if (usesOpenSslStore && hasSeenReset) return;
  const roots = listRoots?.('default');
  withDefaultTrust.set(context, () => roots !== undefined && isNarrowed(roots));
}

/** Patches a method, if this version of Node has it, to call `listener` after each call. */
function afterCall(owner: object, name: string, listener: (self: object) => unknown): void {
  const methods = owner as Record<string, Method | undefined>;
  const original = methods[name];
  if (!original) return;
  methods[name] = function (...args) {
    const result = original.apply(this, args);
    listener(this);
    return result;
  };
}

/**
 * Records which new OpenSSL contexts use the default roots, since Node has no way to ask. A context that was created
 * earlier is assumed to have the program's own roots.
 */
export function trackTrust(): void {
  const native = Object.getPrototypeOf(tls.createSecureContext({ ca: [] }).context) as object;
  afterCall(native, 'addRootCerts', recordDefaultTrust);
  afterCall(native, 'addCRL', (context) => withDefaultTrust.delete(context));
  afterCall(tls, 'setDefaultCACertificates', () => {
    hasSeenReset = true;
  });
  syncBuiltinESMExports();
}

/**
 * Hides OpenSSL's error for a chain that LR+ has accepted, so that the view's roots replace Node's default roots. An
 * error under the program's own `ca` is kept, as is one under default roots that the program has narrowed, and a "too
 * weak" error from the program's security level.
 */
export function overrideDefaultRoots(handle: Handle): void {
  const wasNarrowed = withDefaultTrust.get(handle._secureContext.context as object);
  if (!wasNarrowed) return;
  const verifyError = handle.verifyError.bind(handle);
  handle.verifyError = () => {
    const error = verifyError();
    return error && (error.message.includes('too weak') || wasNarrowed()) ? error : null;
  };
}
