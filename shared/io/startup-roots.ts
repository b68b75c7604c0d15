import tls from 'node:tls';
import { memoize } from '../base/memoize.js';

type RootStore = 'default' | 'bundled' | 'extra' | 'system';

/** Node has this function from 22.15 on. Earlier versions cannot replace their default roots. */
const { getCACertificates } = tls as { getCACertificates?: (store: RootStore) => readonly string[] };

function startupStores(): RootStore[] {
  const flags = `${process.env['NODE_OPTIONS']} ${process.execArgv.join(' ')}`;
  if (flags.includes('--use-openssl-ca')) return ['extra'];
  const usesSystem = flags.includes('--use-system-ca') || process.env['NODE_USE_SYSTEM_CA'] === '1';
  return usesSystem ? ['bundled', 'extra', 'system'] : ['bundled', 'extra'];
}

const restoring = memoize((defaults: readonly string[]): { secureContext?: tls.SecureContext } => {
  const present = new Set(defaults);
  const removed = startupStores().flatMap((store) =>
    getCACertificates!(store).filter((root) => !present.has(root)),
  );
  if (removed.length === 0) return {};
  const secureContext = tls.createSecureContext();
  // Unlike the `ca` option, this adds to the default roots.
  (secureContext.context as { addCACert(roots: string): void }).addCACert(removed.join('\n'));
  return { secureContext };
});

/** Options for `tls.connect` that also trust the roots that `tls.setDefaultCACertificates` has removed. */
export function withStartupRoots(): { secureContext?: tls.SecureContext } {
  return getCACertificates ? restoring(getCACertificates('default')) : {};
}
