import { channel } from 'node:diagnostics_channel';
import type { TLSSocket } from 'node:tls';
import { codeOf } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { firstTimeTest } from '../connection/warn.js';
import type { ConnectionVerdict } from '../verify/verdict.js';

/** The message that `register` publishes for each connection on the diagnostics channel `lrplus:verdict`. */
export interface VerdictMessage {
  /**
   * `would-refuse` replaces `refused` in report-only mode. An accepted connection gets a second message if it is later
   * refused.
   */
  readonly outcome: 'accepted' | 'refused' | 'would-refuse' | 'exempt';
  readonly host: string;
  readonly port: number | undefined;
  readonly socket: TLSSocket;
  /** The verdict, if the outcome is `accepted`. */
  readonly verdict?: ConnectionVerdict | undefined;
  /** The reason, if the outcome is `refused` or `would-refuse`. */
  readonly error?: Error | undefined;
}

export const verdicts = channel('lrplus:verdict');

const isNewRefusal = firstTimeTest();

/** Writes straight to stderr, because process warnings can be turned off. */
export function log(line: string): void {
  process.stderr.write(`lrplus: ${printable(line)}\n`);
}

/** Logs once for each host, port and reason, so that a busy program does not flood its log. */
export function logWouldRefuse(host: string, port: number | undefined, error: Error): void {
  const what = `${host}${port ? ` port ${port}` : ''} (${codeOf(error) ?? error.name})`;
  if (isNewRefusal(what)) log(`would refuse ${what}: ${error.message}`);
}
