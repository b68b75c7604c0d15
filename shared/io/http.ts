import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { InputError, messageOf, UpdateError } from '../base/errors.js';
import { LIMITS, SECOND } from '../base/limits.js';
import { count, grouped, quoted } from '../base/text.js';
import type { Download, HttpValidators } from '../feed/source.js';
import { request } from './request.js';

const DECODERS = new Map<string, () => Transform>([
  ['gzip', zlib.createUnzip],
  ['x-gzip', zlib.createUnzip],
  ['deflate', zlib.createUnzip],
  ['br', zlib.createBrotliDecompress],
]);

export interface HttpOptions {
  readonly maxBytes: number;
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

function headersFor({ validators, revalidate, post }: HttpOptions): Record<string, string> {
  const { etag, lastModified } = validators ?? {};
  return {
    accept: '*/*',
    'accept-encoding': 'gzip',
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
): Promise<IncomingMessage> {
  const refusal = (what: string): InputError =>
    new InputError(`${start.href} redirects ${what}`, 'no-connection');
  let url = start;
  for (let hops = 0; hops <= LIMITS.redirects; hops++) {
    const response = await request(url, { headers: headersFor(options), body: options.post?.body, signal });
    const { location } = response.headers;
    if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode!)) return response;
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

async function attempt(url: URL, options: HttpOptions): Promise<Download> {
  const { maxBytes, signal, timeout = LIMITS.downloadStall } = options;
  const controller = new AbortController();
  const abort = (): void => controller.abort(signal?.reason);
  signal?.addEventListener('abort', abort);
  const started = performance.now();
  let received = 0;
  let lastDataAt = started;
  const watchdog = setInterval(
    () => {
      const now = performance.now();
      const allowed = timeout + (received / LIMITS.downloadBytesPerSecond) * SECOND;
      if (now - lastDataAt > timeout || now - started > Math.min(allowed, LIMITS.downloadTime))
        controller.abort(new Error('the download stalled or was too slow'));
    },
    Math.min(timeout / 4, SECOND),
  );

  try {
    const response = await followRedirects(url, options, controller.signal);
    options.onAnswer?.(response.headers);
    const status = response.statusCode!;
    if (status === 304 && options.validators) return 'unchanged';
    if (status === 404 || status === 410) return 'missing';
    if (status >= 500 || status === 429 || status === 408) throw new RetryableStatus(response);
    if (status !== 200)
      throw new InputError(`${url.href} answered with HTTP status ${status}`, 'no-connection');

    const pieces: Uint8Array[] = [];
    for await (const piece of bodyOf(response) as AsyncIterable<Uint8Array>) {
      received += piece.length;
      lastDataAt = performance.now();
      if (received > maxBytes)
        throw new UpdateError(
          'too-large',
          `${url.href} is larger than its limit of ${grouped(maxBytes)} bytes`,
        );
      pieces.push(piece);
    }
    // A body without a declared length looks complete if the watchdog closed the connection, so check for that.
    controller.signal.throwIfAborted();
    return { bytes: Buffer.concat(pieces), validators: validatorsOf(response.headers) };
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
        const message = `cannot fetch ${url.href} in ${count(tries, 'try', 'tries')}: ${messageOf(error)}`;
        throw new InputError(message, 'no-connection', { cause: error });
      }
      // If the signal aborts this wait, the next iteration throws the abort reason.
      await sleep(wait, undefined, { signal: options.signal }).catch(() => {});
    }
  }
}
