import { LIMITS } from '../../shared/base/limits.js';

/** Returns a test that is true the first time it sees a key. Its memory is bounded, so it may forget a key. */
export function firstTimeTest(): (key: string) => boolean {
  const seen = new Set<string>();
  return (key) => {
    if (seen.has(key)) return false;
    if (seen.size >= LIMITS.cachedLeaves) seen.clear();
    seen.add(key);
    return true;
  };
}

const isNewWarning = firstTimeTest();

/** Emits a process warning once, because the same options are passed again for every connection. */
export function warnOnce(message: string): void {
  if (isNewWarning(message)) process.emitWarning(message, 'LrplusWarning');
}
