import { executionAsyncResource } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { InputError } from '../../shared/base/errors.js';
import { REGISTERED, thread } from '../connection/registered.js';
import { Guard } from './context.js';
import type { Judge } from './socket-verifier.js';
import { announceReportOnly } from './report.js';
import type { Settings } from './settings.js';
import { hookSockets } from './sockets.js';
import { trackTrust } from './trust.js';
import { hookWorkers } from './workers.js';

/**
 * Loading the state brings on a full garbage collection. If no tick object is alive then, V8 forgets their shape
 * and `process.nextTick` is several times slower for good, which costs HTTP about 7%. So one is kept.
 */
const keptTicks: object[] = [];

export function install(settings: Settings, open: () => Promise<Judge>): void {
  const wanted = JSON.stringify(settings);
  if (thread[REGISTERED] === wanted) return;
  if (thread[REGISTERED])
    throw new InputError('lrplus is already registered with other settings, which cannot be changed');

  const guard = new Guard(settings, open);
  hookSockets(guard);
  trackTrust();
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
  hookWorkers(settings, () => guard.follow());
  thread[REGISTERED] = wanted;
  if (settings.reportOnly && isMainThread) announceReportOnly();
}
