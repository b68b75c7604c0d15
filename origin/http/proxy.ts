import http from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { unbracketed } from '../../certs/path/host.js';
import { codeOf } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { parseHttpUrl } from '../../shared/io/http.js';
import type { AnyRequest, AnyResponse } from './application.js';

const HOP_BY_HOP =
  /^(:.*|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings)$/;

/** A client must not be able to tell the service where a request came from. */
const FORWARDING = /^(forwarded|x-forwarded-.*|x-real-ip|expect)$/;

function endToEnd(headers: http.IncomingHttpHeaders, alsoDrop?: RegExp): http.OutgoingHttpHeaders {
  const named = (headers.connection ?? '').toLowerCase().split(/\s*,\s*/);
  return Object.fromEntries(
    Object.entries(headers).filter(
      ([name]) => !HOP_BY_HOP.test(name) && !named.includes(name) && !alsoDrop?.test(name),
    ),
  );
}

function hasBody(request: AnyRequest): boolean {
  if ('stream' in request) return !request.stream.endAfterHeaders;
  return request.headers['transfer-encoding'] !== undefined || Number(request.headers['content-length']) > 0;
}

function fail(response: http.ServerResponse, status: number): void {
  if (response.headersSent) response.destroy(new Error('the service broke off'));
  else
    response
      .writeHead(status, { 'content-type': 'text/plain' })
      .end(`${status} ${http.STATUS_CODES[status]}\n`);
}

/** Passes requests to one HTTP service, streaming both ways. */
export class ReverseProxy {
  readonly #target: URL;
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #onError: (error: Error) => void;

  constructor(target: string, onError: (error: Error) => void) {
    this.#target = parseHttpUrl(target);
    this.#transport = this.#target.protocol === 'https:' ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true });
    this.#onError = onError;
  }

  /** The address comes from the target alone, whatever the request's path or headers say. */
  #send(request: AnyRequest, extra: http.OutgoingHttpHeaders = {}): http.ClientRequest {
    const { hostname, port, pathname } = this.#target;
    const path = request.url!.replace(/^https?:\/\/[^/?]*\/?/i, '/');
    if (!path.startsWith('/') && path !== '*') throw new Error('the request target is not a path');
    const host = String(request.headers[':authority'] ?? request.headers.host ?? this.#target.host);
    const headers = {
      ...endToEnd(request.headers, FORWARDING),
      host,
      'x-forwarded-for': request.socket.remoteAddress ?? 'unknown',
      'x-forwarded-host': host,
      'x-forwarded-proto': 'https',
      ...extra,
    };
    const framing =
      hasBody(request) && !('content-length' in headers) ? { 'transfer-encoding': 'chunked' } : {};
    const address = unbracketed(hostname);
    const upstream = this.#transport.request({
      agent: this.#agent,
      hostname: address,
      servername: isIP(address) ? '' : address,
      port,
      method: request.method,
      path: path === '*' ? path : pathname.replace(/\/$/, '') + path,
      headers: { ...headers, ...framing },
      timeout: LIMITS.upstreamTimeout,
    });
    return upstream.on('timeout', () =>
      upstream.destroy(Object.assign(new Error('the service timed out'), { code: 'ETIMEDOUT' })),
    );
  }

  forward(request: AnyRequest, anyResponse: AnyResponse, mayRetry = true): void {
    // HTTP/2's compatibility response has all of these methods.
    const response = anyResponse as http.ServerResponse;
    let upstream: http.ClientRequest;
    try {
      upstream = this.#send(request);
    } catch {
      return fail(response, 400);
    }
    let abandoned = false;
    response.once('close', () => {
      abandoned = true;
      upstream.destroy();
    });
    upstream.on('error', (error) => {
      if (abandoned) return;
      // The service may close an idle connection just as it is reused.
      const replayable = /^(GET|HEAD)$/.test(request.method!) && !hasBody(request) && !response.headersSent;
      if (mayRetry && replayable && upstream.reusedSocket && codeOf(error) === 'ECONNRESET')
        return this.forward(request, response, false);
      this.#onError(error);
      fail(response, codeOf(error) === 'ETIMEDOUT' ? 504 : 502);
    });
    upstream.on('response', (answer) => {
      try {
        response.writeHead(answer.statusCode!, endToEnd(answer.headers));
        if (!('stream' in anyResponse)) response.flushHeaders();
        pipeline(answer, response, () => {});
      } catch (error) {
        upstream.destroy(error as Error);
      }
    });
    if (!hasBody(request)) return void upstream.end();
    upstream.flushHeaders();
    request.pipe(upstream);
  }

  /** WebSocket and other HTTP/1.1 upgrades. */
  upgrade(request: http.IncomingMessage, socket: Duplex, head: Buffer): void {
    const answerWith = (
      { statusCode, statusMessage }: http.IncomingMessage,
      headers: http.OutgoingHttpHeaders,
    ): void => {
      const lines = Object.entries(headers).flatMap(([name, value]) =>
        [value].flat().map((one) => `${name}: ${one}\r\n`),
      );
      socket.write(`HTTP/1.1 ${statusCode} ${statusMessage}\r\n${lines.join('')}\r\n`, 'latin1');
    };
    try {
      if (hasBody(request)) throw new Error('an upgrade has a body');
      const upstream = this.#send(request, { connection: 'upgrade', upgrade: request.headers.upgrade });
      socket.once('close', () => upstream.destroy());
      upstream.on('error', () => socket.end('HTTP/1.1 502 Bad Gateway\r\nconnection: close\r\n\r\n'));
      upstream.on('response', (answer) => {
        answerWith(answer, { ...endToEnd(answer.headers), connection: 'close' });
        pipeline(answer, socket, () => {});
      });
      upstream.on('upgrade', (answer, service, first) => {
        answerWith(answer, answer.headers);
        socket.write(first);
        service.write(head);
        service.once('timeout', () => service.destroy());
        pipeline(socket, service, socket, () => service.destroy());
      });
      upstream.end();
    } catch {
      socket.end('HTTP/1.1 400 Bad Request\r\nconnection: close\r\n\r\n');
    }
  }

  close(): void {
    this.#agent.destroy();
  }
}
