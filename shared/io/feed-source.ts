import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { InputError, UpdateError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { checkWait } from '../base/time.js';
import type { Download, FeedSource } from '../feed/source.js';
import { decodeIndex, INDEX_FILE } from '../feed/layout.js';
import { FileTooLarge, readIfPresent } from './files.js';
import { download, type HttpOptions, isUrl, parseHttpUrl } from './http.js';
import { sleep } from './timers.js';

function readFromFolder(file: string, maxBytes: number): Download {
  try {
    const bytes = readIfPresent(file, maxBytes);
    return bytes ? { bytes } : 'missing';
  } catch (error) {
    throw error instanceof FileTooLarge ? new UpdateError('too-large', error.message) : error;
  }
}

/** Opens a feed for reading, from a local folder or an HTTP(S) URL. */
export function openFeed(
  location: string,
  { timeout, signal, background }: Pick<HttpOptions, 'timeout' | 'signal' | 'background'> = {},
): FeedSource {
  if (timeout !== undefined) checkWait('the time-out', timeout);
  if (!isUrl(location)) {
    return { location, read: async (file, maxBytes) => readFromFolder(path.join(location, file), maxBytes) };
  }
  const base = parseHttpUrl(location);
  return {
    location,
    async read(file, maxBytes, { validators, partial, staleRetries = 0 } = {}) {
      const url = new URL(base);
      url.pathname = `${base.pathname.replace(/\/$/, '')}/${file}`;
      if (staleRetries > 0) await sleep(200 * staleRetries, undefined, { ref: !background });
      // Many CDNs ignore `Cache-Control: no-cache`, so the last retry adds a random query to bypass the cache.
      if (staleRetries > 1) url.search += `${url.search && '&'}fresh=${randomUUID()}`;
      const revalidate = staleRetries > 0;
      return download(url, {
        maxBytes,
        validators,
        partial,
        revalidate,
        timeout,
        signal,
        background,
        isSigned: true,
      });
    },
  };
}

export async function listViews(source: FeedSource): Promise<string[]> {
  const index = await source.read(INDEX_FILE, LIMITS.headBytes);
  if (typeof index === 'string')
    throw new InputError(`${source.location} is not a feed: it has no ${INDEX_FILE}; check the path or URL`);
  return decodeIndex(index.bytes);
}
