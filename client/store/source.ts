import path from 'node:path';
import type { Input } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';

/** Says whose state a program wants, and where it comes from. */
export interface StateSource {
  /** A feed to follow in the background: a folder or an HTTP(S) address. The state folder is then only a cache. */
  readonly feed?: string | undefined;
  /** The publisher's `.pub` file, one of its delegation files, or the content of either. */
  readonly publisher?: Input | undefined;
  /** The view (root store) to follow. */
  readonly view?: string | undefined;
}

/** Validates a feed's location. A path is made absolute, because the program may change its working directory. */
export function feedOf(feed: string): string {
  if (typeof feed !== 'string' || !feed) throw new InputError('the feed must be a folder or an address');
  if (!feed.includes('://')) return path.resolve(feed);
  if (!/^https?:/i.test(feed) || !URL.canParse(feed))
    throw new InputError(`the feed ${quoted(feed)} is not a folder or an http:// or https:// address`);
  const { host, username, password } = new URL(feed);
  if (username || password)
    throw new InputError(`the address of the feed at ${host} must not contain a user name or password`);
  return feed;
}
