import { setEnvironmentData } from 'node:worker_threads';
import type { LoaderData } from './loader-thread.js';

// The module that `module.register` runs on Node's loader thread to install the hook there. It has no static import of
// lrplus, because lrplus reads the environment data as it loads.

export async function initialize({ environment, usedTls }: LoaderData): Promise<void> {
  if (Symbol.for('lrplus.register') in globalThis) return;
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  if (moduleLoadList?.some((name) => /^NativeModule (_tls_wrap|internal\/tls\/wrap)$/.test(name)) ?? true)
    Atomics.store(usedTls, 0, 1);
  setEnvironmentData(...environment);
  // The verifier's code comes first. Later it would pass through module hooks that may be waiting for a connection.
  const { loadVerifierCode } = await import('./load.js');
  await loadVerifierCode();
  (await import('./preload.js')).preload();
}
