import http from 'node:http';
import http2 from 'node:http2';
import { finished } from 'node:stream';
import { LIMITS } from '../../shared/base/limits.js';
import type { AnyRequest, AnyResponse } from './application.js';
import { endToEnd, via } from './forwarding.js';

/** An HTTP/1.1 head, for where Node has no method that writes one. */
export function headOf(status: number, text: string | undefined, headers: http.OutgoingHttpHeaders): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    [value].flat().map((one) => `${name}: ${one}\r\n`),
  );
  return Buffer.from(
    `HTTP/1.1 ${status} ${text ?? http.STATUS_CODES[status]}\r\n${lines.join('')}\r\n`,
    'latin1',
  );
}

/** The client's side of one proxied request, over HTTP/1 or HTTP/2. */
export class Reply {
  readonly #request: AnyRequest;
  readonly #stream: http2.ServerHttp2Stream | undefined;
  /** HTTP/2's compatibility response has the methods that are used of this. */
  readonly #response: http.ServerResponse;

  constructor(request: AnyRequest, response: AnyResponse) {
    this.#request = request;
    this.#stream = 'stream' in response ? response.stream : undefined;
    this.#response = response as http.ServerResponse;
  }

  get hasBegun(): boolean {
    return this.#response.headersSent;
  }

  /** Passes on a 1xx. `writeEarlyHints` would refuse links that it cannot parse, and drop a 103 that has none. */
  inform(information: http.InformationEvent): void {
    const { statusCode, statusMessage } = information;
    if (this.hasBegun || this.#request.httpVersion === '1.0' || this.#stream?.destroyed) return;
    if (statusCode === 100) return this.#response.writeContinue();
    const headers = endToEnd(information);
    if (this.#stream) return this.#stream.additionalHeaders({ ...headers, ':status': statusCode });
    (this.#response as unknown as { _writeRaw(bytes: Buffer): void })._writeRaw(
      headOf(statusCode, statusMessage, headers),
    );
  }

  relay(answer: http.IncomingMessage): void {
    const response = this.#response;
    const status = answer.statusCode!;
    const headers: http.OutgoingHttpHeaders = { ...endToEnd(answer), ...via(answer) };
    if (this.#stream && answer.complete && answer.rawTrailers.length === 0) {
      this.#sendWhole(status, headers, (answer.read() as Buffer | null) ?? '');
      return void answer.resume();
    }
    const isChunked =
      this.#request.httpVersion === '1.1' &&
      this.#request.method !== 'HEAD' &&
      ![204, 304].includes(status) &&
      !('content-length' in headers);
    if (!this.#stream && !isChunked) delete headers['trailer'];
    if (this.#stream) response.writeHead(status, headers);
    else response.writeHead(status, answer.statusMessage, headers).flushHeaders();

    answer.pipe(response, { end: false });
    finished(answer, (error) => {
      if (error) return this.fail(502);
      try {
        response.addTrailers(endToEnd(answer, answer.trailers));
        response.end();
      } catch {
        this.fail(502);
      }
    });
  }

  /** An answer that has begun is cut, so that it does not pass for a whole one. */
  fail(status: number, why?: string): void {
    if (this.#response.writableEnded) return;
    if (this.hasBegun) return void this.#response.destroy(new Error('the service broke off'));
    for (const name of this.#response.getHeaderNames()) this.#response.removeHeader(name);
    const body = `${status} ${http.STATUS_CODES[status]}${why ? `: ${why}` : ''}\n`;
    this.#sendWhole(status, { 'content-type': 'text/plain' }, body);
    this.dropUpload();
  }

  /**
   * curl ends its upload short when it sees a refusal, and nghttp2 resets a stream that breaks its length. So the
   * end of the answer goes out with its head, which the compatibility response would put off.
   */
  #sendWhole(status: number, headers: http.OutgoingHttpHeaders, body: Buffer | string): void {
    const stream = this.#stream;
    if (!stream) return void this.#response.writeHead(status, headers).end(body);
    if (stream.destroyed || stream.closed) return;
    stream.respond({ ...headers, ':status': status });
    if (!stream.writableEnded) stream.end(body);
  }

  /**
   * For a request that has its answer. Many clients read nothing until they have sent everything, and a reset can
   * overtake the answer, so the rest is read for a while (RFC 9112, 9.6; RFC 9113, 8.1).
   */
  dropUpload(): void {
    const request = this.#request;
    const stop = (): unknown =>
      this.#stream ? this.#stream.close(http2.constants.NGHTTP2_NO_ERROR) : request.destroy();
    request.unpipe().resume();
    if (request.complete || request.destroyed) return;
    const timer = setTimeout(stop, LIMITS.uploadLinger).unref();
    for (const event of ['end', 'close']) request.once(event, () => clearTimeout(timer));
  }
}
