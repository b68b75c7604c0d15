import type http from 'node:http';
import { InputError, messageOf } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { listen } from '../shared/io/listen.js';
import { repeat } from '../shared/io/repeat.js';
import { hintToken } from '../shared/wire/alpn.js';
import type { EventSink, ProfileStatus } from './events.js';
import { Application } from './http/application.js';
import { OriginServer } from './http/server.js';
import { frontSettingsOf, idleTimeoutOf, type OriginOptions, pollOf, warnOfUnused } from './options.js';
import { Feeds } from './selection/feeds.js';
import { HintPolls } from './selection/hint-polls.js';
import { makePlan, nextChange } from './selection/plan.js';
import { changesBetween, statusesOf } from './selection/plan-changes.js';
import { loadSites, type Site, stampOfFiles } from './selection/sites.js';
import { TlsFront } from './tls/front.js';
import { type ClientAuthentication, loadClientAuthentication } from './tls/policy.js';

/** What the origin has read from its files. */
interface Credentials {
  readonly stamp: string;
  readonly sites: readonly Site[];
  readonly clients: ClientAuthentication | undefined;
}

function stampOf({ key, cert, requestCert, ca = [], crl = [] }: OriginOptions): string {
  return stampOfFiles(key, cert, ...(requestCert ? [ca, crl] : []));
}

function loadCredentials(options: OriginOptions): Credentials {
  return { stamp: stampOf(options), sites: loadSites(options), clients: loadClientAuthentication(options) };
}

/** A TLS server that gives each client the chain and message for its profile, and follows its feeds. */
export class Origin {
  /** The listening server, for whatever takes one. It emits `request` and `upgrade`, and closing it closes the origin. */
  readonly server: http.Server;
  readonly #options: OriginOptions;
  readonly #emit: EventSink;
  readonly #feeds: Feeds;
  readonly #hints = new HintPolls(() => this.#feeds.poll().catch(this.#report));
  readonly #front: TlsFront;
  readonly #stop = new AbortController();
  readonly #report = (error: unknown): void =>
    this.#emit({ event: 'server-error', message: messageOf(error) });
  #credentials: Credentials;
  #expiry: NodeJS.Timeout | undefined;

  /** @internal */
  constructor(options: OriginOptions) {
    const settings = frontSettingsOf(options);
    this.#options = options;
    this.#emit = options.onEvent ?? (() => {});
    this.#credentials = loadCredentials(options);
    this.#feeds = new Feeds(options, this.#stop.signal, this.#emit, () => this.#replan());
    const server = new OriginServer(idleTimeoutOf(options), {
      accept: (socket) => this.#front.accept(socket),
      drain: () => (this.#stop.abort(), clearTimeout(this.#expiry), this.#front.drain()),
      cut: () => this.#front.cut(),
    });
    this.server = server.once('listening', () => server.on('error', this.#report));
    this.#front = new TlsFront(settings, new Application(server, options), this.#hints, this.#emit);
    this.#replan();
    warnOfUnused(options);
  }

  /** What each site offers each profile now, and why not where it has nothing authorized. */
  get profiles(): ProfileStatus[] {
    return statusesOf(this.#front.plan);
  }

  /** Open connections. */
  get connections(): number {
    return this.#front.connections;
  }

  /** @internal */
  async start(): Promise<void> {
    const poll = pollOf(this.#options);
    await this.#feeds.start(poll, this.#report);
    repeat(poll, this.#stop.signal, async () => this.#reloadCertificates(), this.#report);
  }

  /** Resolves to the port, which is useful with port 0. */
  async listen(port: number, host = '127.0.0.1'): Promise<number> {
    if (
      !this.#options.onStream &&
      !['request', 'upgrade'].some((event) => this.server.listenerCount(event) > 0)
    )
      throw new InputError('an origin needs onRequest or onStream');
    return listen(this.server, port, host);
  }

  /** Looks at the certificate files and the feeds now. Failures are events: what is being served stays. */
  async refresh(): Promise<void> {
    this.#reloadCertificates();
    await this.#feeds.poll();
  }

  /** Stops accepting, and gives requests in flight `grace` milliseconds to finish. */
  async close(grace: number = LIMITS.shutdownGrace): Promise<void> {
    const deadline = setTimeout(() => this.server.closeAllConnections(), grace);
    await new Promise((resolve) => this.server.close(resolve));
    clearTimeout(deadline);
  }

  /** Replans even if no file changed, because the clock may have been set. */
  #reloadCertificates(): void {
    try {
      if (stampOf(this.#options) !== this.#credentials.stamp) {
        this.#replan(loadCredentials(this.#options));
        return this.#emit({
          event: 'certificates-reloaded',
          sites: this.#credentials.sites.map(({ name }) => name),
        });
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#emit({ event: 'certificates-error', message: error.message });
    }
    this.#replan();
  }

  #replan(credentials = this.#credentials): void {
    const now = Date.now();
    const before = this.#front.plan;
    const profiles = this.#feeds.profiles(now);
    const plan = makePlan(credentials.sites, profiles, now);
    this.#front.adopt(plan, credentials.clients);
    this.#credentials = credentials;
    this.#hints.learn(new Set(profiles.map(({ verified }) => hintToken(verified.state.profile))));
    this.#replanIn(nextChange(plan, profiles, now) - now);
    for (const event of changesBetween(before, plan, now)) this.#emit(event);
  }

  #replanIn(delay: number): void {
    clearTimeout(this.#expiry);
    if (this.#stop.signal.aborted) return;
    const replan = async (): Promise<void> => this.#replan();
    this.#expiry = setTimeout(() => void replan().catch(this.#report), Math.min(delay, LIMITS.timer)).unref();
  }
}

/** Reads the certificates and the feeds, and resolves to an origin that is ready to `listen`. */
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
