import { channel } from 'node:diagnostics_channel';
import type { TLSSocket } from 'node:tls';
import { codeOf, InputError } from '../../shared/base/errors.js';
import { LIMITS, MINUTE } from '../../shared/base/limits.js';
import { monotonicNow } from '../../shared/io/timers.js';
import { log } from '../notice.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import type { ClientSocket } from './internals.js';
import type { Peer } from './peer.js';
import type { Settings } from './settings.js';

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

const verdicts = channel('lrplus:verdict');

/** The hosts, ports and reasons that have been logged. */
const logged = new Set<string>();
/** The current period of the limit on logged refusals, and how many new refusals it has had. */
const period = { endsAt: 0, refusals: 0 };

/**
 * Logs once for each host, port and reason, and only so many lines in each period, so that a busy program does not
 * flood its log. A refusal that is left out is logged if it happens again in a later period.
 */
function logRefusal(verb: string, { host, port }: Peer, error: Error): void {
  const what = `${host}${port ? ` port ${port}` : ''} (${codeOf(error) ?? error.name})`;
  if (logged.has(what)) return;
  const now = monotonicNow();
  if (now >= period.endsAt) Object.assign(period, { endsAt: now + LIMITS.refusalLogPeriod, refusals: 0 });
  period.refusals++;
  if (period.refusals <= LIMITS.loggedRefusals) {
    if (logged.size >= LIMITS.cachedLeaves) logged.clear();
    logged.add(what);
    log(`${verb} ${what}: ${error.message}`);
  } else if (period.refusals === LIMITS.loggedRefusals + 1) {
    const limit = `${LIMITS.loggedRefusals} refusals in ${LIMITS.refusalLogPeriod / MINUTE} minutes`;
    log(`the log is limited to ${limit}; the diagnostics channel "lrplus:verdict" has all of them`);
  }
}

/** Reports the verdicts on one connection, on the diagnostics channel and in the log. */
export class Reporter {
  readonly #socket: ClientSocket;
  readonly #peer: Peer;
  readonly #settings: Settings;

  constructor(socket: ClientSocket, peer: Peer, settings: Settings) {
    this.#socket = socket;
    this.#peer = peer;
    this.#settings = settings;
  }

  accepted(): void {
    this.#publish('accepted');
  }

  /** Reports an exempt host. lrplus's own downloads are not reported. */
  skipped(): void {
    if (!this.#peer.isOwnDownload) this.#publish('exempt');
  }

  /** Returns the error for the program, which has the peer's `host` and `port`. */
  refused(reason: Error): Error {
    const { reportOnly, logRefusals } = this.#settings;
    const { host, port } = this.#peer;
    // All the connections that waited for a state get the same error if none comes, so each needs a copy.
    const error =
      reason instanceof InputError
        ? new InputError(reason.message, reason.code, { cause: reason.cause })
        : reason;
    Object.assign(error, { host, port });
    if (reportOnly || logRefusals) logRefusal(reportOnly ? 'would refuse' : 'refused', this.#peer, error);
    this.#publish(reportOnly ? 'would-refuse' : 'refused', error);
    return error;
  }

  #publish(outcome: VerdictMessage['outcome'], error?: Error): void {
    if (!verdicts.hasSubscribers) return;
    const socket = this.#socket;
    const { host, port } = this.#peer;
    const verdict = outcome === 'accepted' ? socket.lrplus : undefined;
    verdicts.publish({ outcome, host, port, socket, verdict, error } satisfies VerdictMessage);
  }
}
