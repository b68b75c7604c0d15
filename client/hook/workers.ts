import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import threads from 'node:worker_threads';
import { codeOf, InputError, messageOf } from '../../shared/base/errors.js';
import type { Settings } from './settings.js';

interface WorkerData {
  readonly settings: Settings;
  readonly relayName: string;
}

const KEY = 'lrplus/register';
const inherited = threads.getEnvironmentData(KEY) as WorkerData | undefined;

/** The name of the channel on which the thread that registered passes its state to its workers. */
export const relayName: string = inherited?.relayName ?? `${KEY}/${threads.threadId}`;

/** In a worker, the settings of the thread that registered. Elsewhere undefined. */
export const inheritedSettings: Settings | undefined = inherited?.settings;

/**
 * Returns the flag that loads the hook in a worker, or undefined in a bundle, which has no file to load. Node's
 * `--import` is not enough: it skips a worker that has its own `execArgv` or is started with `eval`.
 */
function preloadFlag(): string | undefined {
  const here = import.meta.url as string | undefined;
  return here?.endsWith('/client/hook/workers.js')
    ? `--require=${fileURLToPath(new URL('../register.js', here))}`
    : undefined;
}

/** Removes the flags that Node's error lists. Node refuses process-wide flags, such as V8's, in `execArgv`. */
function withoutProcessFlags(flags: readonly string[], error: unknown): string[] {
  const refused = messageOf(error)
    .replace(/^.*?flags: /s, '')
    .split(', ');
  const isValueOfRefused = (flag: string, i: number): boolean =>
    !flag.startsWith('-') && refused.includes(flags[i - 1] ?? '');
  return flags.filter((flag, i) => !refused.includes(flag) && !isValueOfRefused(flag, i));
}

/** Makes every worker that this thread starts install the hook too, with the same settings. */
export function hookWorkers(settings: Settings, onStart: () => void): void {
  const { Worker: Base } = threads;
  const flag = preloadFlag();
  threads.setEnvironmentData(KEY, { settings, relayName } satisfies WorkerData);
  // Otherwise `fork` in a worker would pass the flag to a child process, which does not inherit the settings.
  if (inherited) process.execArgv = process.execArgv.filter((other) => other !== flag);

  class Worker extends Base {
    // oxlint-disable-next-line constructor-super -- The loop ends only in super() or a throw.
    constructor(file: string | URL, options: threads.WorkerOptions = {}) {
      if (!flag)
        throw new InputError(
          'a bundled lrplus cannot protect a worker; mark "lrplus" as external to the bundle',
        );
      onStart();
      let flags = options.execArgv ?? process.execArgv;
      for (;;) {
        try {
          super(file, { ...options, execArgv: Array.isArray(flags) ? [flag, ...flags] : flags });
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
    if (worker instanceof Worker || worker.constructor.name === 'InternalWorker') return;
    process.emitWarning(
      'a worker was started by code that was loaded before lrplus registered, and may be unprotected; ' +
        'use "node --import lrplus/register"',
      'LrplusWarning',
    );
  });
}
