import http from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import { LIMITS } from '../shared/base/limits.js';
import { listen } from '../shared/io/listen.js';
import type { OriginEvent } from './events.js';

/** Prometheus counters, fed by an origin's events. No label takes its value from a client. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #connections = this.#counter('connections', 'Completed handshakes', [
    'mode',
    'profile',
    'resumed',
  ]);
  readonly #closureBytes = this.#counter('closure_bytes', 'Bytes of selectors and catalogs sent', [
    'mode',
    'profile',
  ]);
  readonly #events = this.#counter('events', 'Everything else that the origin logs', ['event']);
  readonly #epoch = new Gauge({
    name: 'lrplus_feed_epoch',
    help: 'The epoch held',
    labelNames: ['view', 'feed'],
    registers: [this.#registry],
  });
  readonly #authorized = new Gauge({
    name: 'lrplus_profile_authorized',
    help: '1 if the site serves the profile an authorized lineage',
    labelNames: ['site', 'profile'],
    registers: [this.#registry],
  });
  readonly #server = http.createServer((request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end('See /metrics\n');
    void this.#registry
      .metrics()
      .then((text) => response.writeHead(200, { 'content-type': this.#registry.contentType }).end(text));
  });

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `lrplus_${name}_total`, help, labelNames, registers: [this.#registry] });
  }

  record(event: OriginEvent): void {
    if (event.event === 'connection') {
      const labels = { mode: event.mode, profile: event.profile ?? '' };
      this.#connections.inc({ ...labels, resumed: String(event.resumed) });
      this.#closureBytes.inc(labels, event.closureBytes);
      return;
    }
    this.#events.inc({ event: event.event });
    if (event.event === 'feed-updated')
      this.#epoch.set({ view: event.view, ...(event.feed && { feed: event.feed }) }, event.epoch);
    if ('authorized' in event)
      this.#authorized.set({ site: event.site, profile: event.profile }, Number(event.authorized));
  }

  listen(port: number, host: string): Promise<number> {
    this.#server.maxConnections = 64;
    return listen(this.#server.setTimeout(LIMITS.handshakeTimeout), port, host);
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}
