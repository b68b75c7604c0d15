import { isMainThread } from 'node:worker_threads';
import { InputError } from '../../shared/base/errors.js';
import { Guard } from './guard.js';
import type { Judge } from './judge.js';
import { announceReportOnly } from './report.js';
import type { Settings } from './settings.js';
import { hookSockets } from './sockets.js';
import { trackTrust } from './trust.js';
import { hookWorkers } from './workers.js';

/** Shared by every copy of lrplus in the thread. */
const INSTALLED = Symbol.for('lrplus.register');

export function install(settings: Settings, open: () => Promise<Judge>): void {
  const [thread, wanted] = [globalThis as { [INSTALLED]?: string }, JSON.stringify(settings)];
  if (thread[INSTALLED] === wanted) return;
  if (thread[INSTALLED])
    throw new InputError('lrplus is already registered with other settings, which cannot be changed');

  const guard = new Guard(settings, open);
  hookSockets(guard);
  trackTrust();
  hookWorkers(settings, () => guard.follow());
  thread[INSTALLED] = wanted;
  if (settings.reportOnly && isMainThread) announceReportOnly();
}
