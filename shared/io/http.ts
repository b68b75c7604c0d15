import { setTimeout as sleep } from 'node:timers/promises';
import { InputError, messageOf, UpdateError } from '../base/errors.js';
import { LIMITS, SECOND } from '../base/limits.js';
import { grouped } from '../base/text.js';
import type { Download, HttpValidators } from '../feed/catch-up.js';

export interface HttpOptions {
  readonly maxBytes: number;
  readonly validators?: HttpValidators | undefined;
  readonly post?: { readonly type: string; readonly body: Uint8Array };
  /** How long the server may be silent. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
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

function headersFor({ validators, post }: HttpOptions): Record<string, string> {
  if (post) return { 'content-type': post.type };
  if (validators?.etag) return { 'if-none-match': validators.etag };
  return validators?.lastModified ? { 'if-modified-since': validators.lastModified } : {};
}

function validatorsOf(headers: Headers): HttpValidators {
  const plain = (name: string): string => /^[ -~]{0,255}$/.exec(headers.get(name) ?? '')?.[0] ?? '';
  // A date has whole seconds: within its own second the file may change again (RFC 9110, 8.8.2.2).
  const settled = Date.parse(plain('date')) - Date.parse(plain('last-modified')) > SECOND;
  return { etag: plain('etag'), lastModified: settled ? plain('last-modified') : '' };
}

async function attempt(url: URL, options: HttpOptions): Promise<Download> {
  const { maxBytes, post, signal, timeout = LIMITS.downloadStall } = options;
  const controller = new AbortController();
  const abort = (): void => controller.abort(signal?.reason);
  signal?.addEventListener('abort', abort);
  const started = performance.now();
  let [received, heard] = [0, started];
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
    const headers = headersFor(options);
    const response = await fetch(url, {
      headers,
      signal: controller.signal,
      ...(post && { method: 'POST', body: post.body }),
    });
    const { status } = response;
    if (status === 304 && options.validators) return 'unchanged';
    if (status === 404 || status === 410) return 'missing';
    if (status >= 500 || status === 429 || status === 408) throw new Error(`HTTP status ${status}`);
    if (status !== 200)
      throw new InputError(`${url.href} answered with HTTP status ${status}`, 'no-connection');

    const pieces: Uint8Array[] = [];
    for await (const piece of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      [received, heard] = [received + piece.length, performance.now()];
      if (received > maxBytes) {
        throw new UpdateError(
          'too-large',
          `${url.href} is larger than the ${grouped(maxBytes)} bytes allowed for it`,
        );
      }
      pieces.push(piece);
    }
    return { bytes: Buffer.concat(pieces), validators: validatorsOf(response.headers) };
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
      if (tries === LIMITS.downloadAttempts) {
        const cause = messageOf((error instanceof Error && error.cause) || error);
        throw new InputError(`cannot fetch ${url.href} in ${tries} tries: ${cause}`, 'no-connection', {
          cause: error,
        });
      }
      await sleep(200 * tries);
    }
  }
}
