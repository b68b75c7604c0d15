import { executionAsyncResource } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { InputError } from '../../shared/base/errors.js';
import { REGISTERED, REGISTERED_STATE, thread } from '../connection/registered.js';
import { log } from '../notice.js';
import { hookChildren, passToChildren } from './children.js';
import { HookContext } from './context.js';
import { anchorOwnFlags } from './flags.js';
import { reserveDescriptors } from './load.js';
import { hookLoaderThread } from './loader-thread.js';
import { parentOfProcess } from './parent.js';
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
/** True if the verifier's code is loaded at the first connection, as it is under the preload. */
let loadsLazily = false;

function hookThread(): void {
  hookSockets(() => {
    if (loadsLazily) reserveDescriptors();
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

  const parent = isPreload && !previous ? parentOfProcess() : undefined;
  if (previous) context.retire();
  context = new HookContext(settings, open);
  passToWorkers(settings);
  passToChildren(settings);
  if (!previous) hookThread();
  isReplaceable = parent !== undefined;
  loadsLazily = isPreload;
  thread[REGISTERED_STATE] = async () => (await context.load()).state;
  thread[REGISTERED] = json;
  // A child does not repeat its parent's notice, because a program may take output on a child's stderr for a failure.
  if (settings.reportOnly && isMainThread && previous !== json && !parent?.settings.reportOnly)
    log('REPORT ONLY: NO REVOCATION IS ENFORCED. Connections that would be refused are logged and allowed.');
}
