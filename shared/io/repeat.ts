import { checkWait } from '../base/time.js';
import { clearTimeout, setTimeout } from './timers.js';

/**
 * Runs `task` repeatedly, waiting `interval` after each run, until `signal` aborts. The timer does not
 * keep the process alive. An error goes to `onError` and does not stop later runs.
 */
export function repeat(
  interval: number,
  signal: AbortSignal,
  task: () => Promise<unknown>,
  onError: (error: unknown) => void,
  firstDelay = interval,
): void {
  checkWait('the polling interval', interval);
  const run = (): void => {
    void task()
      .catch((error: unknown) => signal.aborted || onError(error))
      .finally(() => {
        if (!signal.aborted) timer = setTimeout(run, interval).unref();
      });
  };
  let timer = setTimeout(run, firstDelay).unref();
  signal.addEventListener('abort', () => clearTimeout(timer), { once: true });
}
