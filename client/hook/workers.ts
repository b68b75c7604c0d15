import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';
import { codeOf, InputError, messageOf } from '../../shared/base/errors.js';
import { logOnce } from '../notice.js';
import { anchorFlags, PRELOAD_FLAG, UNBUNDLE } from './flags.js';
import type { Settings } from './settings.js';

interface WorkerData {
  readonly settings: Settings;
}

export const ENVIRONMENT_KEY = 'lrplus/register';
const inherited = threads.getEnvironmentData(ENVIRONMENT_KEY) as WorkerData | undefined;

/** In a worker, the settings of the thread that registered. Elsewhere undefined. */
export const inheritedSettings: Settings | undefined = inherited?.settings;

/** Whether this thread is a worker that uses the settings, and so the state, of the thread that registered. */
export function isInherited(settings: Settings): boolean {
  return JSON.stringify(settings) === JSON.stringify(inheritedSettings);
}

/** Removes the flags that Node's error lists. Node refuses process-wide flags, such as V8's, in `execArgv`. */
function withoutProcessFlags(flags: readonly string[], error: unknown): string[] {
  // A flag may contain the list's separator, so the list is not split but matched against the flags in order.
  let listed = `${messageOf(error).replace(/^.*?flags: /s, '')}, `;
  let followsRefused = false;
  return flags.filter((flag) => {
    const isValue = followsRefused && !flag.startsWith('-');
    followsRefused = listed.startsWith(`${flag}, `);
    if (followsRefused) listed = listed.slice(flag.length + 2);
    return !followsRefused && !isValue;
  });
}

/** A bundle has no file for a worker to load. Report-only mode never stops a program, so it only logs that. */
function refuseInBundle(): [] {
  const message = `a bundled lrplus cannot protect a worker; ${UNBUNDLE}`;
  const { settings } = threads.getEnvironmentData(ENVIRONMENT_KEY) as WorkerData;
  if (!settings.reportOnly) throw new InputError(message);
  logOnce(message);
  return [];
}

export function isLoaderThread(worker: threads.Worker): boolean {
  return worker.constructor.name === 'InternalWorker';
}

/** Sets the settings that the workers of this thread get from now on. */
export function passToWorkers(settings: Settings): void {
  threads.setEnvironmentData(ENVIRONMENT_KEY, { settings } satisfies WorkerData);
}

/** Makes every worker that this thread starts install the hook too. */
export function hookWorkers(onStart: () => void): void {
  const { Worker: Base } = threads;

  class Worker extends Base {
    // oxlint-disable-next-line constructor-super -- The loop ends only in super() or a throw.
    constructor(file: string | URL, options: threads.WorkerOptions = {}) {
      const added = PRELOAD_FLAG ? [PRELOAD_FLAG] : refuseInBundle();
      onStart();
      let flags = options.execArgv || process.execArgv;
      for (;;) {
        try {
          const execArgv = Array.isArray(flags) ? [...added, ...anchorFlags(flags.map(String))] : flags;
          super(file, { ...options, execArgv });
          return;
        } catch (error) {
          if (options.execArgv || codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
          const fewer = withoutProcessFlags(flags, error);
          if (fewer.length === flags.length) throw error;
          flags = fewer;
        }
      }
    }
  }
  Object.assign(threads, { Worker });
  syncBuiltinESMExports();

  process.on('worker', (worker) => {
    if (isLoaderThread(worker) || worker instanceof Worker) return;
    process.emitWarning(
      'a worker was started by code that was loaded before lrplus registered, and may be unprotected; ' +
        'use "node --import lrplus/register"',
      'LrplusWarning',
    );
  });
}
