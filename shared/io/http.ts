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
  /** Asks caches on the way to check with the server. */
  readonly revalidate?: boolean | undefined;
  readonly post?: { readonly type: string; readonly body: Uint8Array };
  /** How long the server may be silent. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Sees the headers of each try's answer, whatever its status. */
  readonly onAnswer?: (headers: IncomingHttpHeaders) => void;
}

/** An answer that is worth another try. */
class Busy extends Error {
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
    throw new InputError(`the address for ${url.host} must not hold a user name or password`);
  return url;
}

/** How long a server asks to be left alone, by `Retry-After` (RFC 9110, 10.2.3) or Remote Settings' `Backoff`. */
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
  // A date has whole seconds: within its own second the file may change again (RFC 9110, 8.8.2.2).
  const settled = Date.parse(plain('date')) - Date.parse(plain('last-modified')) > SECOND;
  return { etag: plain('etag'), lastModified: settled ? plain('last-modified') : '' };
}

async function followRedirects(
  start: URL,
  options: HttpOptions,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const refusal = (what: string): InputError =>
    new InputError(`${start.href} redirects ${what}`, 'no-connection');
  for (let [url, hops] = [start, 0]; hops <= LIMITS.redirects; hops++) {
    const response = await request(url, { headers: headersFor(options), body: options.post?.body, signal });
    const { location } = response.headers;
    if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode!)) return response;
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (next?.protocol !== 'https:' && next?.protocol !== url.protocol)
      throw refusal(`from ${url.protocol} to ${quoted(location)}, which is not followed`);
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
  let heard = started;
  const watchdog = setInterval(
    () => {
      const now = performance.now();
      const earned = Math.min(
        timeout + (received / LIMITS.downloadBytesPerSecond) * SECOND,
        LIMITS.downloadTime,
      );
      if (now - heard > timeout || now - started > earned)
        controller.abort(new Error('the download stalled'));
    },
    Math.min(timeout / 4, SECOND),
  );

  try {
    const response = await followRedirects(url, options, controller.signal);
    options.onAnswer?.(response.headers);
    const status = response.statusCode!;
    if (status === 304 && options.validators) return 'unchanged';
    if (status === 404 || status === 410) return 'missing';
    if (status >= 500 || status === 429 || status === 408) throw new Busy(response);
    if (status !== 200)
      throw new InputError(`${url.href} answered with HTTP status ${status}`, 'no-connection');

    const pieces: Uint8Array[] = [];
    for await (const piece of bodyOf(response) as AsyncIterable<Uint8Array>) {
      [received, heard] = [received + piece.length, performance.now()];
      if (received > maxBytes) {
        throw new UpdateError(
          'too-large',
          `${url.href} is larger than the ${grouped(maxBytes)} bytes allowed for it`,
        );
      }
      pieces.push(piece);
    }
    // A body that ends with its connection also seems to end when we close that.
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

/** One HTTP(S) exchange with a size cap, a floor on its speed and bounded retries. */
export async function download(url: URL, options: HttpOptions): Promise<Download> {
  for (let tries = 1; ; tries++) {
    options.signal?.throwIfAborted();
    try {
      return await attempt(url, options);
    } catch (error) {
      if (error instanceof InputError || error instanceof UpdateError || options.signal?.aborted) throw error;
      const wait = Math.max(200 * tries, error instanceof Busy ? error.wait : 0);
      if (tries === LIMITS.downloadAttempts || wait > LIMITS.retryWait) {
        const message = `cannot fetch ${url.href} in ${count(tries, 'try', 'tries')}: ${messageOf(error)}`;
        throw new InputError(message, 'no-connection', { cause: error });
      }
      // If the signal ends the wait, the next round throws its reason.
      await sleep(wait, undefined, { signal: options.signal }).catch(() => {});
    }
  }
}
