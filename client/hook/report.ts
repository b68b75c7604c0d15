import { channel } from 'node:diagnostics_channel';
import type { TLSSocket } from 'node:tls';
import { codeOf } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { printable } from '../../shared/base/text.js';
import type { ConnectionVerdict } from '../verify/verdict.js';

/** What `register` publishes on the diagnostics channel `lrplus:verdict`. */
export interface VerdictMessage {
  /** A connection that was accepted gets a second message if an update or a horizon ends that. */
  readonly outcome: 'accepted' | 'refused' | 'would-refuse' | 'exempt';
  readonly host: string;
  readonly port: number | undefined;
  readonly socket: TLSSocket;
  readonly verdict?: ConnectionVerdict | undefined;
  readonly error?: Error | undefined;
}

export const verdicts = channel('lrplus:verdict');

const logged = new Set<string>();

/** Not a process warning: those can be turned off. */
function log(line: string): void {
  process.stderr.write(`lrplus: ${printable(line)}\n`);
}

export function announceReportOnly(): void {
  log('REPORT ONLY: NO REVOCATION IS ENFORCED. What would be refused is logged, and let through.');
}

/** Once for each host and reason, so that a busy program does not flood its log. */
export function logWouldRefuse(host: string, port: number | undefined, error: Error): void {
  const what = `${host}${port ? ` port ${port}` : ''} (${codeOf(error) ?? error.name})`;
  if (logged.has(what)) return;
  if (logged.size >= LIMITS.cachedLeaves) logged.clear();
  logged.add(what);
  log(`would refuse ${what}: ${error.message}`);
}
