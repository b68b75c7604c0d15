import type http from 'node:http';
import { InputError, messageOf } from '../shared/base/errors.js';
import { LIMITS, MINUTE } from '../shared/base/limits.js';
import { checkWait } from '../shared/base/time.js';
import { listen } from '../shared/io/listen.js';
import { repeat } from '../shared/io/repeat.js';
import { hintToken } from '../shared/wire/alpn.js';
import type { EventSink, ProfileStatus } from './events.js';
import { Application } from './http/application.js';
import { OriginServer } from './http/server.js';
import { idleTimeoutOf, type OriginOptions, tlsSettingsOf, warnOfUnused } from './options.js';
import { Feeds } from './selection/feeds.js';
import { HintPolls } from './selection/hint-polls.js';
import { makePlan, nextChange } from './selection/plan.js';
import { changesBetween, statusesOf } from './selection/plan-changes.js';
import { loadSites, type Site, stampOfFiles } from './selection/sites.js';
import { TlsFront } from './tls/front.js';
import { type ClientAuthentication, loadClientAuthentication } from './tls/policy.js';

/** The keys, certificates and CRLs that the origin has read. `stamp` changes when one of their files does. */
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

/** A TLS server that follows its feeds, and sends each client the chain and LR+ message for that client's profile. */
export class Origin {
  /** The HTTP server, for use with frameworks. It emits `request` and `upgrade`; closing it closes the origin. */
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
  #replanTimer: NodeJS.Timeout | undefined;

  /** @internal */
  constructor(options: OriginOptions) {
    const settings = tlsSettingsOf(options);
    this.#options = options;
    this.#emit = options.onEvent ?? (() => {});
    this.#credentials = loadCredentials(options);
    this.#feeds = new Feeds(options, this.#stop.signal, this.#emit, () => this.#replan());
    const server = new OriginServer(idleTimeoutOf(options), {
      accept: (socket) => this.#front.accept(socket),
      drain: () => {
        this.#stop.abort();
        clearTimeout(this.#replanTimer);
        this.#front.drain();
      },
      destroyAll: () => this.#front.destroyAll(),
    });
    this.server = server.once('listening', () => server.on('error', this.#report));
    this.#front = new TlsFront(settings, new Application(server, options), this.#hints, this.#emit);
    this.#replan();
    warnOfUnused(options);
  }

  /** The lineage that each site currently serves to each profile, with the reason if clients will refuse it. */
  get profiles(): ProfileStatus[] {
    return statusesOf(this.#front.plan);
  }

  /** The number of open connections. */
  get connections(): number {
    return this.#front.connections;
  }

  /** @internal */
  async start(): Promise<void> {
    const { poll = MINUTE } = this.#options;
    checkWait('the polling interval', poll);
    await this.#feeds.start(poll, this.#report);
    repeat(poll, this.#stop.signal, async () => this.#reloadCertificates(), this.#report);
  }

  /** Starts to accept connections, on 127.0.0.1 by default. Resolves to the port; pass 0 to get a free one. */
  async listen(port: number, host = '127.0.0.1'): Promise<number> {
    const hasHttpHandler = ['request', 'upgrade'].some((event) => this.server.listenerCount(event) > 0);
    if (!this.#options.onStream && !hasHttpHandler)
      throw new InputError('an origin needs onRequest or onStream');
    return listen(this.server, port, host);
  }

  /** Checks the certificate files and feeds for changes now. Failures go to `onEvent`, and serving continues. */
  async refresh(): Promise<void> {
    this.#reloadCertificates();
    await this.#feeds.poll();
  }

  /** Stops accepting connections, and gives requests in progress `grace` milliseconds (default 10,000) to finish. */
  async close(grace: number = LIMITS.shutdownGrace): Promise<void> {
    const deadline = setTimeout(() => this.server.closeAllConnections(), grace);
    await new Promise((resolve) => this.server.close(resolve));
    clearTimeout(deadline);
  }

  /** Reloads changed certificate files. The plan is rebuilt in any case, because the clock may have been set. */
  #reloadCertificates(): void {
    try {
      if (stampOf(this.#options) !== this.#credentials.stamp) {
        this.#replan(loadCredentials(this.#options));
        const sites = this.#credentials.sites.map(({ name }) => name);
        return this.#emit({ event: 'certificates-reloaded', sites });
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#emit({ event: 'certificates-error', message: error.message });
    }
    this.#replan();
  }

  /** Recomputes what each client is sent, and reports the differences as events. */
  #replan(credentials = this.#credentials): void {
    const now = Date.now();
    const before = this.#front.plan;
    const profiles = this.#feeds.profiles(now);
    const plan = makePlan(credentials.sites, profiles, now);
    this.#front.adopt(plan, credentials.clients);
    this.#credentials = credentials;
    this.#hints.setKnown(new Set(profiles.map(({ verified }) => hintToken(verified.state.profile))));
    this.#replanIn(nextChange(plan, profiles, now) - now);
    for (const event of changesBetween(before, plan, now)) this.#emit(event);
  }

  #replanIn(delay: number): void {
    clearTimeout(this.#replanTimer);
    if (this.#stop.signal.aborted) return;
    const replan = async (): Promise<void> => this.#replan();
    this.#replanTimer = setTimeout(() => void replan().catch(this.#report), Math.min(delay, LIMITS.timer));
    this.#replanTimer.unref();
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
