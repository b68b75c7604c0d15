import http from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import { LIMITS } from '../shared/base/limits.js';
import { listen } from '../shared/io/listen.js';
import type { OriginEvent } from './events.js';

/** Prometheus metrics, updated from an origin's events. No label value comes from a client. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #connections = this.#counter('connections', 'Completed handshakes', [
    'mode',
    'profile',
    'resumed',
  ]);
  readonly #closureBytes = this.#counter('closure_bytes', 'Selector and catalog bytes sent', [
    'mode',
    'profile',
  ]);
  readonly #events = this.#counter('events', 'Logged events other than connections', ['event']);
  readonly #epoch = this.#gauge('feed_epoch', 'The newest verified epoch of each view', ['view', 'feed']);
  readonly #authorized = this.#gauge(
    'profile_authorized',
    '1 if the site serves an authorized lineage to the profile',
    ['site', 'profile'],
  );
  readonly #server = http.createServer((request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end('See /metrics\n');
    void this.#registry
      .metrics()
      .then((text) => response.writeHead(200, { 'content-type': this.#registry.contentType }).end(text));
  });

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `lrplus_${name}_total`, help, labelNames, registers: [this.#registry] });
  }

  #gauge(name: string, help: string, labelNames: string[]): Gauge {
    return new Gauge({ name: `lrplus_${name}`, help, labelNames, registers: [this.#registry] });
  }

  record(event: OriginEvent): void {
    switch (event.event) {
      case 'connection': {
        const labels = { mode: event.mode, profile: event.profile ?? '' };
        this.#connections.inc({ ...labels, resumed: String(event.resumed) });
        return this.#closureBytes.inc(labels, event.closureBytes);
      }
      case 'feed-updated':
        this.#epoch.set({ view: event.view, ...(event.feed && { feed: event.feed }) }, event.epoch);
        break;
      case 'profile':
      case 'lineage-switched':
        this.#authorized.set({ site: event.site, profile: event.profile }, Number(event.authorized));
        break;
      case 'leaf-revoked':
      case 'certificates-reloaded':
      case 'catalog-full':
      case 'feed-error':
      case 'certificates-error':
      case 'handshake-failed':
      case 'connection-dropped':
      case 'server-error':
    }
    this.#events.inc({ event: event.event });
  }

  listen(port: number, host: string): Promise<number> {
    this.#server.maxConnections = 64;
    return listen(this.#server.setTimeout(LIMITS.handshakeTimeout), port, host);
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}
