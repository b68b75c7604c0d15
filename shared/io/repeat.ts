import { checkWait } from '../base/time.js';

/**
 * Runs `task` again and again, `interval` after each run ends, until `signal` aborts. The timer does not
 * keep the process alive. A failed run goes to `onError` and does not stop the next.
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
