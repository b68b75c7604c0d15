import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { InputError, UpdateError } from '../base/errors.js';
import { LIMITS, SECOND } from '../base/limits.js';
import { count, grouped, quoted } from '../base/text.js';
import type { Download, HttpValidators, PartialFile } from '../feed/source.js';
import { causeOf } from './files.js';
import { type DownloadMode, request } from './request.js';
import { clearInterval, monotonicNow, setInterval, sleep } from './timers.js';

const DECODERS = new Map<string, () => Transform>([
  ['gzip', zlib.createUnzip],
  ['x-gzip', zlib.createUnzip],
  ['deflate', zlib.createUnzip],
  ['br', zlib.createBrotliDecompress],
]);

export interface HttpOptions extends DownloadMode {
  readonly maxBytes: number;
  /** Each attempt asks only for the bytes that this file lacks, and adds them to it. The caller verifies the result. */
  readonly partial?: PartialFile | undefined;
  readonly validators?: HttpValidators | undefined;
  /** Sends `Cache-Control: no-cache`, so that intermediate caches revalidate their copy. */
  readonly revalidate?: boolean | undefined;
  readonly post?: { readonly type: string; readonly body: Uint8Array };
  /** How long the server may send nothing, in milliseconds. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Called with the response headers of each attempt, whatever the status. */
  readonly onAnswer?: (headers: IncomingHttpHeaders) => void;
}

/** An HTTP status that is worth retrying: 5xx, 408 or 429. */
class RetryableStatus extends Error {
  readonly wait: number;

  constructor({ statusCode, headers }: IncomingMessage) {
    const wait = waitAskedIn(headers);
    super(`HTTP status ${statusCode}${wait > 0 ? `, with a request to wait ${wait / SECOND} s` : ''}`);
    this.wait = wait;
  }
}

export function isUrl(location: string): boolean {
  return /^[a-z][a-z0-9+.-]+:\/\//i.test(location);
}

export function parseHttpUrl(location: string): URL {
  const url = URL.canParse(location) ? new URL(location) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new InputError(`${location} is not an http:// or https:// address`);
  }
  if (url.username || url.password)
    throw new InputError(`the address for ${url.host} must not contain a user name or password`);
  return url;
}

/** The wait that a server asks for in `Retry-After` (RFC 9110, 10.2.3) or Mozilla Remote Settings' `Backoff`. */
export function waitAskedIn(headers: IncomingHttpHeaders): number {
  const waits = [headers['retry-after'], headers['backoff']].map((value) =>
    /^\d+$/.test(String(value))
      ? Number(value) * SECOND
      : Date.parse(String(value)) - (Date.parse(headers.date ?? '') || Date.now()),
  );
  return Math.max(0, ...waits.filter((wait) => !Number.isNaN(wait)));
}

function headersFor({ validators, revalidate, post }: HttpOptions, offset: number): Record<string, string> {
  const { etag, lastModified } = validators ?? {};
  return {
    accept: '*/*',
    // A range counts the bytes as they are sent, and a partial file holds them decompressed.
    'accept-encoding': offset > 0 ? 'identity' : 'gzip',
    ...(offset > 0 && { range: `bytes=${offset}-` }),
    ...(post && { 'content-type': post.type }),
    ...(revalidate && { 'cache-control': 'no-cache', pragma: 'no-cache' }),
    ...(etag ? { 'if-none-match': etag } : lastModified && { 'if-modified-since': lastModified }),
  };
}

function validatorsOf(headers: IncomingHttpHeaders): HttpValidators {
  const plain = (name: string): string => /^[ -~]{0,255}$/.exec(String(headers[name] ?? ''))?.[0] ?? '';
  // Last-Modified counts seconds, so it would miss a second change within the same second (RFC 9110, 8.8.2.2).
  const isStrong = Date.parse(plain('date')) - Date.parse(plain('last-modified')) > SECOND;
  return { etag: plain('etag'), lastModified: isStrong ? plain('last-modified') : '' };
}

async function followRedirects(
  start: URL,
  options: HttpOptions,
  signal: AbortSignal,
  offset: number,
): Promise<IncomingMessage> {
  const headers = headersFor(options, offset);
  const refusal = (what: string): InputError =>
    new InputError(`${start.href} redirects ${what}`, 'no-connection');
  let url = start;
  for (let hops = 0; hops <= LIMITS.redirects; hops++) {
    const response = await request(url, { headers, body: options.post?.body, signal }, options);
    const { location } = response.headers;
    if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode!)) return response;
    response.socket.destroy();
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (next?.protocol !== 'https:' && next?.protocol !== url.protocol)
      throw refusal(
        `from ${url.protocol} to ${quoted(location)}, which is not followed because it is not an https:// address`,
      );
    url = next;
  }
  throw refusal(`more than ${LIMITS.redirects} times`);
}

function bodyOf(response: IncomingMessage): Readable {
  const decoder = DECODERS.get(response.headers['content-encoding']?.toLowerCase() ?? '');
  return decoder ? pipeline(response, decoder(), () => {}) : response;
}

/** Whether a response holds the rest of a file from `offset` on, uncompressed. */
function continuesAt(offset: number, { statusCode, headers }: IncomingMessage): boolean {
  const [, first, last, size] = /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(headers['content-range'] ?? '') ?? [];
  const isRest = Number(first) === offset && (size === '*' || Number(last) + 1 === Number(size));
  return statusCode === 206 && isRest && (headers['content-encoding'] ?? 'identity') === 'identity';
}

async function attempt(url: URL, options: HttpOptions): Promise<Download> {
  const { maxBytes, partial, signal, timeout = LIMITS.downloadStall } = options;
  // A file that already has every byte leaves nothing to ask for, so it is downloaded again.
  const start = partial?.read(maxBytes - 1) ?? Buffer.alloc(0);
  const controller = new AbortController();
  const abort = (): void => controller.abort(signal?.reason);
  signal?.addEventListener('abort', abort);
  const started = monotonicNow();
  let received = 0;
  let lastDataAt = started;
  const watchdog = setInterval(
    () => {
      const now = monotonicNow();
      const allowed = timeout + (received / LIMITS.downloadBytesPerSecond) * SECOND;
      if (now - lastDataAt > timeout || now - started > Math.min(allowed, LIMITS.downloadTime))
        controller.abort(new Error('the download stalled or was too slow'));
    },
    Math.min(timeout / 4, SECOND),
  );
  if (options.background) watchdog.unref();

  try {
    let response = await followRedirects(url, options, controller.signal, start.length);
    const resumedAt = continuesAt(start.length, response) ? start.length : 0;
    if (start.length > resumedAt && ![200, 404, 408, 429, 503].includes(response.statusCode!)) {
      // The server refused the range or sent another, so it is asked for the whole file.
      response.socket.destroy();
      response = await followRedirects(url, options, controller.signal, 0);
    }
    options.onAnswer?.(response.headers);
    const status = response.statusCode!;
    if (status === 304 && options.validators) return 'unchanged';
    if (status === 404 || status === 410) return 'missing';
    if (status >= 500 || status === 429 || status === 408) throw new RetryableStatus(response);
    if (status !== 200 && resumedAt === 0)
      throw new InputError(`${url.href} answered with HTTP status ${status}`, 'no-connection');

    const pieces: Uint8Array[] = [start.subarray(0, resumedAt)];
    for await (const piece of bodyOf(response) as AsyncIterable<Uint8Array>) {
      const position = resumedAt + received;
      received += piece.length;
      lastDataAt = monotonicNow();
      if (position + piece.length > maxBytes)
        throw new UpdateError(
          'too-large',
          `${url.href} is larger than its limit of ${grouped(maxBytes)} bytes`,
        );
      pieces.push(piece);
      partial?.write(piece, position);
    }
    // A body without a declared length looks complete if the watchdog closed the connection, so check for that.
    controller.signal.throwIfAborted();
    return { bytes: Buffer.concat(pieces), validators: validatorsOf(response.headers), resumedAt };
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    clearInterval(watchdog);
    signal?.removeEventListener('abort', abort);
    controller.abort();
  }
}

/** Downloads a URL with a size limit, a minimum speed and a bounded number of retries. */
export async function download(url: URL, options: HttpOptions): Promise<Download> {
  for (let tries = 1; ; tries++) {
    options.signal?.throwIfAborted();
    try {
      return await attempt(url, options);
    } catch (error) {
      if (error instanceof InputError || error instanceof UpdateError || options.signal?.aborted) throw error;
      const wait = Math.max(200 * tries, error instanceof RetryableStatus ? error.wait : 0);
      if (tries === LIMITS.downloadAttempts || wait > LIMITS.retryWait) {
        const message = `cannot fetch ${url.href} in ${count(tries, 'try', 'tries')}: ${causeOf(error)}`;
        throw new InputError(message, 'no-connection', { cause: error });
      }
      // If the signal aborts this wait, the next iteration throws the abort reason.
      await sleep(wait, undefined, { signal: options.signal, ref: !options.background }).catch(() => {});
    }
  }
}
