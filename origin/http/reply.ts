import http from 'node:http';
import http2 from 'node:http2';
import { finished } from 'node:stream';
import { LIMITS } from '../../shared/base/limits.js';
import type { AnyRequest, AnyResponse } from './application.js';
import { endToEnd, via } from './forwarding.js';

/** Serializes an HTTP/1.1 status line and headers, for responses that Node has no method to write. */
export function headOf(status: number, text: string | undefined, headers: http.OutgoingHttpHeaders): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    [value].flat().map((one) => `${name}: ${one}\r\n`),
  );
  const statusLine = `HTTP/1.1 ${status} ${text ?? http.STATUS_CODES[status]}\r\n`;
  return Buffer.from(`${statusLine}${lines.join('')}\r\n`, 'latin1');
}

/** Writes the response to one proxied request, over HTTP/1 or HTTP/2. */
export class Reply {
  readonly #request: AnyRequest;
  readonly #stream: http2.ServerHttp2Stream | undefined;
  /** May be an HTTP/2 compatibility response, which has all the methods that this class uses. */
  readonly #response: http.ServerResponse;

  constructor(request: AnyRequest, response: AnyResponse) {
    this.#request = request;
    this.#stream = 'stream' in response ? response.stream : undefined;
    this.#response = response as http.ServerResponse;
  }

  get hasBegun(): boolean {
    return this.#response.headersSent;
  }

  /** Forwards a 1xx response. Node's `writeEarlyHints` throws on links it cannot parse and drops a 103 with none. */
  inform(information: http.InformationEvent): void {
    const { statusCode, statusMessage } = information;
    if (this.hasBegun || this.#request.httpVersion === '1.0' || this.#stream?.destroyed) return;
    if (statusCode === 100) return this.#response.writeContinue();
    const headers = endToEnd(information);
    if (this.#stream) return this.#stream.additionalHeaders({ ...headers, ':status': statusCode });
    const response = this.#response as unknown as { _writeRaw(bytes: Buffer): void };
    response._writeRaw(headOf(statusCode, statusMessage, headers));
  }

  relay(answer: http.IncomingMessage): void {
    const response = this.#response;
    const status = answer.statusCode!;
    const headers: http.OutgoingHttpHeaders = { ...endToEnd(answer), ...via(answer) };
    if (this.#stream && answer.complete && answer.rawTrailers.length === 0) {
      this.#sendComplete(status, headers, (answer.read() as Buffer | null) ?? '');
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

  /** Sends an error response, or aborts a response that has begun so that the client sees it as truncated. */
  fail(status: number, why?: string): void {
    if (this.#response.writableEnded) return;
    if (this.hasBegun) return void this.#response.destroy(new Error("the service's response is truncated"));
    for (const name of this.#response.getHeaderNames()) this.#response.removeHeader(name);
    const body = `${status} ${http.STATUS_CODES[status]}${why ? `: ${why}` : ''}\n`;
    this.#sendComplete(status, { 'content-type': 'text/plain' }, body);
    this.dropUpload();
  }

  /**
   * Sends the headers and the complete body at once, which Node's HTTP/2 compatibility response does not do. On an error
   * status curl stops its upload short of the declared length, and nghttp2 then resets the stream with anything unsent.
   */
  #sendComplete(status: number, headers: http.OutgoingHttpHeaders, body: Buffer | string): void {
    const stream = this.#stream;
    if (!stream) return void this.#response.writeHead(status, headers).end(body);
    if (stream.destroyed || stream.closed) return;
    stream.respond({ ...headers, ':status': status });
    if (!stream.writableEnded) stream.end(body);
  }

  /**
   * Reads and discards the rest of an answered request's body, for a limited time. Many clients read nothing until they
   * have sent everything, and a reset could overtake the response (RFC 9112, 9.6; RFC 9113, 8.1).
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
