import { executionAsyncResource } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { InputError } from '../../shared/base/errors.js';
import { REGISTERED, REGISTERED_STATE, thread } from '../connection/registered.js';
import { hookChildren, passToChildren } from './children.js';
import { HookContext } from './context.js';
import { anchorOwnFlags } from './flags.js';
import { reserveDescriptors } from './load.js';
import { hookLoaderThread } from './loader-thread.js';
import { PARENT_VARIABLE } from './parent.js';
import { log } from '../notice.js';
import type { Settings } from './settings.js';
import type { SocketVerifier } from './socket-verifier.js';
import { hookSockets } from './sockets.js';
import { trackTrust } from './trust.js';
import { hookWorkers, passToWorkers } from './workers.js';

/**
 * Keeps one of Node's tick objects alive. Loading the state triggers a full garbage collection, and if no tick object
 * survives it, V8 drops their hidden class. `process.nextTick` then stays several times slower, costing HTTP about 7%.
 */
const keptTicks: object[] = [];

let context: HookContext;
/** True while the settings come from the preload in a child process, which the program may replace with its own. */
let isReplaceable = false;

function hookThread(): void {
  hookSockets(() => {
    if (!context.verifier) reserveDescriptors();
    return context;
  });
  trackTrust();
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
  anchorOwnFlags();
  hookWorkers(() => context.follow());
  hookChildren();
  hookLoaderThread();
}

/**
 * Installs the hook in this thread. A second call does nothing if its settings are the same, and otherwise throws,
 * unless the first was made on behalf of a parent process.
 */
export function install(settings: Settings, open: () => Promise<SocketVerifier>, isPreload = false): void {
  const json = JSON.stringify(settings);
  const previous = thread[REGISTERED];
  if (previous === json && (isPreload || !isReplaceable)) return;
  if (previous && !isReplaceable)
    throw new InputError('lrplus is already registered with other settings, which cannot be changed');

  if (previous) context.retire();
  context = new HookContext(settings, open);
  passToWorkers(settings);
  passToChildren(settings);
  if (!previous) hookThread();
  isReplaceable = !previous && isPreload && Boolean(process.env[PARENT_VARIABLE]);
  thread[REGISTERED_STATE] = async () => (await context.load()).state;
  thread[REGISTERED] = json;
  if (settings.reportOnly && isMainThread && previous !== json)
    log('REPORT ONLY: NO REVOCATION IS ENFORCED. Connections that would be refused are logged and allowed.');
}
