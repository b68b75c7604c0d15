import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import type { KeyAlgorithm } from '../../../../certs/mint.js';
import { InputError, messageOf } from '../../../../shared/base/errors.js';
import { LIMITS } from '../../../../shared/base/limits.js';
import { type LocalServer, serveLocally } from '../../servers.js';
import { act } from './actions.js';
import { pageOf } from './page.js';
import { Session } from './session.js';
import { STYLE } from './style.js';

const LOOPBACK = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;
const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};

type Answer = readonly [status: number, body: string, type?: string];

/** Serves the page and runs its actions, one at a time. */
class DemoSite {
  /** A CSRF token. It appears only in the page, which other sites cannot read. */
  readonly #token = randomUUID();
  readonly #script = fs.readFileSync(new URL('browser/page.js', import.meta.url), 'utf8');
  #session: Session;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(session: Session) {
    this.#session = session;
  }

  #enqueue<T>(work: () => Promise<T> | T): Promise<T> {
    const result = this.#queue.then(work, work);
    this.#queue = result;
    return result;
  }

  async #reset(): Promise<void> {
    const { world } = this.#session;
    this.#session = await Session.open(world.pki.server.algorithm);
    await world.close();
  }

  async #post(request: http.IncomingMessage): Promise<Answer> {
    const { origin, host, 'content-length': length } = request.headers;
    if (origin !== undefined && origin !== `http://${host}`)
      return [403, 'actions from other sites are refused'];
    if (!(Number(length) <= LIMITS.demoRequestBytes))
      return [413, 'the request is too large, or has no Content-Length'];
    const form = new URLSearchParams(await text(request));
    if (form.get('token') !== this.#token) return [403, "the form's token is wrong; reload the page"];
    const pressed = form.get('action') ?? '';
    const action = pressed === 'fault' ? `fault:${form.get('fault')}` : pressed;
    await this.#enqueue(() => (action === 'reset' ? this.#reset() : act(this.#session, action)));
    return [303, ''];
  }

  async answer(request: http.IncomingMessage): Promise<Answer> {
    // Refuse other host names, to prevent DNS rebinding.
    if (!LOOPBACK.test(request.headers.host ?? ''))
      return [403, 'this page answers only to localhost and 127.0.0.1'];
    switch (`${request.method === 'HEAD' ? 'GET' : request.method} ${request.url?.split('?')[0]}`) {
      case 'GET /':
        return [200, await this.#enqueue(() => pageOf(this.#session, this.#token)), 'text/html'];
      case 'GET /page.css':
        return [200, STYLE, 'text/css'];
      case 'GET /page.js':
        return [200, this.#script, 'text/javascript'];
      case 'POST /':
        return this.#post(request);
      default:
        return [404, 'not found; the demo is at /'];
    }
  }

  close(): Promise<void> {
    return this.#enqueue(() => this.#session.world.close());
  }
}

export async function serveDemo(algorithm: KeyAlgorithm, port: number): Promise<LocalServer> {
  const site = new DemoSite(await Session.open(algorithm));
  const server = http.createServer({ requestTimeout: LIMITS.headersTimeout }, (request, response) => {
    void site
      .answer(request)
      .catch((error: unknown): Answer => [error instanceof InputError ? 400 : 500, messageOf(error)])
      .then(([status, body, type = 'text/plain']) =>
        response
          .writeHead(status, {
            ...HEADERS,
            'content-type': `${type}; charset=utf-8`,
            ...(status === 303 && { location: '/' }),
          })
          .end(body),
      );
  });
  server.maxConnections = LIMITS.demoConnections;
  const running = await serveLocally(server, port).catch(async (error: unknown) => {
    await site.close();
    throw error;
  });
  return { port: running.port, close: () => running.close().then(() => site.close()) };
}
