import { LIMITS } from '../../shared/base/limits.js';

const said = new Set<string>();

/** For options, which come again with every connection. */
export function warnOnce(message: string): void {
  if (said.has(message)) return;
  if (said.size >= LIMITS.cachedLeaves) said.clear();
  said.add(message);
  process.emitWarning(message, 'LrplusWarning');
}
