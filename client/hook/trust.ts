import { syncBuiltinESMExports } from 'node:module';
import tls from 'node:tls';
import type { Handle } from './internals.js';

type Method = (this: object, ...args: unknown[]) => unknown;

/** The OpenSSL contexts that hold Node's default roots and no CRL from the program. */
const withDefaultTrust = new WeakSet<object>();
let defaultRootsReplaced = false;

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
  afterCall(native, 'addRootCerts', (context) => defaultRootsReplaced || withDefaultTrust.add(context));
  afterCall(native, 'addCRL', (context) => withDefaultTrust.delete(context));
  afterCall(tls, 'setDefaultCACertificates', () => {
    defaultRootsReplaced = true;
  });
  syncBuiltinESMExports();
}

/**
 * Hides OpenSSL's error for a chain that LR+ has accepted, so that the view's roots replace Node's default roots. An
 * error under the program's own `ca` is kept, and so is a "too weak" error from the program's security level.
 */
export function overrideDefaultRoots(handle: Handle): void {
  if (!withDefaultTrust.has(handle._secureContext.context as object)) return;
  const verifyError = handle.verifyError.bind(handle);
  handle.verifyError = () => {
    const error = verifyError();
    return error?.message.includes('too weak') ? error : null;
  };
}
