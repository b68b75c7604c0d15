import { syncBuiltinESMExports } from 'node:module';
import tls from 'node:tls';
import type { Handle } from './internals.js';

type Method = (this: object, ...args: unknown[]) => unknown;

/** OpenSSL contexts that hold Node's default roots, and no CRL of the program's. */
const withDefaultTrust = new WeakSet<object>();
let defaultsAreOwn = false;

function after(owner: object, name: string, note: (self: object) => unknown): void {
  const methods = owner as Record<string, Method | undefined>;
  const original = methods[name];
  if (!original) return;
  methods[name] = function (...args) {
    const result = original.apply(this, args);
    note(this);
    return result;
  };
}

/** A context does not say how it was made, so its making is watched. One made earlier counts as the program's own. */
export function trackTrust(): void {
  const native = Object.getPrototypeOf(tls.createSecureContext({ ca: [] }).context) as object;
  after(native, 'addRootCerts', (context) => defaultsAreOwn || withDefaultTrust.add(context));
  after(native, 'addCRL', (context) => withDefaultTrust.delete(context));
  after(tls, 'setDefaultCACertificates', () => (defaultsAreOwn = true));
  syncBuiltinESMExports();
}

/**
 * For a chain that the view authorizes: its roots take the place of Node's. A program's own `ca` still has its
 * say, and so does the security level that it chose.
 */
export function deferToView(handle: Handle): void {
  if (!withDefaultTrust.has(handle._secureContext.context as object)) return;
  const verifyError = handle.verifyError.bind(handle);
  handle.verifyError = () => {
    const error = verifyError();
    return error?.message.includes('too weak') ? error : null;
  };
}
