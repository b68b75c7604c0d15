import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Input } from '../certs/files/items.js';
import { readPublisherKey } from '../certs/files/publisher-key.js';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../certs/tls-support.js';
import { codeOf, InputError, messageOf } from '../shared/base/errors.js';
import { LIMITS, MINUTE } from '../shared/base/limits.js';
import { checkWait } from '../shared/base/time.js';
import { checkViewName } from '../shared/feed/layout.js';
import { openFeed } from '../shared/io/feed-source.js';
import { isUrl } from '../shared/io/http.js';
import { repeat } from '../shared/io/repeat.js';
import type { EventSink, ProfileStatus } from './events.js';
import { Application, type Handlers } from './http/application.js';
import { FeedFollower } from './selection/follower.js';
import { makePlan } from './selection/plan.js';
import { changesBetween, statusesOf } from './selection/plan-changes.js';
import { loadSites, type Site, type SiteFiles, stampOfFiles } from './selection/sites.js';
import { TlsFront } from './tls/front.js';

/** Times are milliseconds. */
export interface OriginSettings extends SiteFiles {
  /** A folder or an HTTP(S) address. */
  readonly feed: string;
  /** The publisher's `.pub` file or its content. */
  readonly publisher: Input;
  /** Default: every view of the feed. */
  readonly views?: readonly string[] | undefined;
  /** How often to look at the feed and the certificate files. */
  readonly poll?: number | undefined;
  readonly handshakeTimeout?: number | undefined;
  readonly idleTimeout?: number | undefined;
  readonly maxConnections?: number | undefined;
  /** Insists on X25519MLKEM768 for the key exchange. */
  readonly postQuantum?: boolean | undefined;
  /** At least 32 secret bytes. Origins that share them resume each other's sessions. Default: random. */
  readonly ticketSecret?: Uint8Array | undefined;
  readonly onEvent?: EventSink | undefined;
}

export type OriginOptions = OriginSettings & Handlers;

/** A TLS server that gives each client the chain and message for its profile, and follows the feed. */
export class Origin {
  readonly #options: OriginOptions;
  readonly #emit: EventSink;
  readonly #follower: FeedFollower;
  readonly #front: TlsFront;
  readonly #stop = new AbortController();
  readonly #poll: number;
  #sites: readonly Site[];
  #stamp: string;
  #polling: Promise<Error[]> = Promise.resolve([]);

  /** @internal */
  constructor(options: OriginOptions) {
    const {
      maxConnections = LIMITS.connections,
      postQuantum = false,
      ticketSecret = randomBytes(32),
    } = options;
    if (postQuantum && !POST_QUANTUM_TLS) throw postQuantumUnavailable();
    if (!(maxConnections >= 1)) throw new InputError('the connection cap must be at least 1');
    if (ticketSecret.length < 32) throw new InputError('the ticket secret must be at least 32 bytes');
    const handshakeTimeout = checkWait(
      'the handshake time-out',
      options.handshakeTimeout ?? LIMITS.handshakeTimeout,
    );
    const idleTimeout = checkWait('the idle time-out', options.idleTimeout ?? LIMITS.idleTimeout);

    this.#options = options;
    this.#emit = options.onEvent ?? (() => {});
    this.#poll = checkWait('the polling interval', options.poll ?? MINUTE);
    this.#stamp = stampOfFiles(options);
    this.#sites = loadSites(options);
    const source = openFeed(options.feed, { signal: this.#stop.signal });
    this.#follower = new FeedFollower(
      source,
      readPublisherKey(options.publisher),
      options.views?.map(checkViewName),
    );
    const settings = { handshakeTimeout, maxConnections, postQuantum, ticketSecret };
    this.#front = new TlsFront(settings, new Application(options, idleTimeout), this.#emit);
    this.#replan(this.#sites);
  }

  /** What each site offers each profile now, and why not where it has nothing authorized. */
  get profiles(): ProfileStatus[] {
    return statusesOf(this.#front.plan);
  }

  /** Open connections. */
  get connections(): number {
    return this.#front.connections;
  }

  /** @internal A feed that is down is waited out. One that can only be a mistake in the settings is an error. */
  async start(): Promise<void> {
    const failures = await Promise.race([this.#pollFeed(), sleep(LIMITS.firstFeedWait, [], { ref: false })]);
    const mistake = failures.find(
      (error) => !isUrl(this.#options.feed) || codeOf(error) === 'wrong-publisher',
    );
    if (mistake && this.profiles.length === 0)
      throw new InputError(mistake.message, 'bad-input', { cause: mistake });

    const report = (error: unknown): void => this.#emit({ event: 'server-error', message: messageOf(error) });
    repeat(this.#poll, this.#stop.signal, () => this.#pollFeed(), report);
    repeat(this.#poll, this.#stop.signal, async () => this.#reloadCertificates(), report);
  }

  /** Resolves to the port, which is useful with port 0. */
  listen(port: number, host = '127.0.0.1'): Promise<number> {
    return this.#front.listen(port, host);
  }

  /** Looks at the certificate files and the feed now. Failures are events: what is being served stays. */
  async refresh(): Promise<void> {
    this.#reloadCertificates();
    await this.#pollFeed();
  }

  /** Stops accepting, and gives requests in flight `grace` milliseconds to finish. */
  close(grace: number = LIMITS.shutdownGrace): Promise<void> {
    this.#stop.abort();
    return this.#front.close(grace);
  }

  #pollFeed(): Promise<Error[]> {
    const poll = async (): Promise<Error[]> => {
      const failures = await this.#follower.poll(this.#emit, Date.now(), () => this.#replan(this.#sites));
      if (!this.#stop.signal.aborted)
        for (const { message } of failures) this.#emit({ event: 'feed-error', message });
      return failures;
    };
    return (this.#polling = this.#polling.then(poll, poll));
  }

  /** Replans even if no file changed, because certificates and horizons expire. */
  #reloadCertificates(): void {
    try {
      const stamp = stampOfFiles(this.#options);
      if (stamp !== this.#stamp) {
        this.#replan(loadSites(this.#options));
        this.#stamp = stamp;
        return this.#emit({ event: 'certificates-reloaded', sites: this.#sites.map(({ name }) => name) });
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#emit({ event: 'certificates-error', message: error.message });
    }
    this.#replan(this.#sites);
  }

  #replan(sites: readonly Site[]): void {
    const [now, before] = [Date.now(), this.#front.plan];
    const plan = makePlan(sites, this.#follower.profiles(now), now);
    this.#front.adopt(plan);
    this.#sites = sites;
    for (const event of changesBetween(before, plan, now)) this.#emit(event);
  }
}

/** Reads the certificates and the feed, and resolves to an origin that is ready to `listen`. */
export async function createOrigin(options: OriginOptions): Promise<Origin> {
  const origin = new Origin(options);
  try {
    await origin.start();
  } catch (error) {
    await origin.close(0);
    throw error;
  }
  return origin;
}
