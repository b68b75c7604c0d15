import { executionAsyncResource } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { InputError } from '../../shared/base/errors.js';
import { REGISTERED, REGISTERED_STATE, thread } from '../connection/registered.js';
import { HookContext } from './context.js';
import { log } from '../notice.js';
import type { Settings } from './settings.js';
import type { SocketVerifier } from './socket-verifier.js';
import { hookSockets } from './sockets.js';
import { trackTrust } from './trust.js';
import { hookWorkers } from './workers.js';

/**
 * Keeps one of Node's tick objects alive. Loading the state triggers a full garbage collection, and if no tick object
 * survives it, V8 drops their hidden class. `process.nextTick` then stays several times slower, costing HTTP about 7%.
 */
const keptTicks: object[] = [];

/** Installs the hook in this thread. A second call does nothing if its settings are the same, and otherwise throws. */
export function install(settings: Settings, open: () => Promise<SocketVerifier>): void {
  const json = JSON.stringify(settings);
  if (thread[REGISTERED] === json) return;
  if (thread[REGISTERED])
    throw new InputError('lrplus is already registered with other settings, which cannot be changed');

  const context = new HookContext(settings, open);
  hookSockets(context);
  trackTrust();
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
  hookWorkers(settings, () => context.follow());
  thread[REGISTERED] = json;
  thread[REGISTERED_STATE] = async () => (await context.load()).state;
  if (settings.reportOnly && isMainThread)
    log('REPORT ONLY: NO REVOCATION IS ENFORCED. Connections that would be refused are logged and allowed.');
}
