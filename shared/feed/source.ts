import { InputError, UpdateError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import { type Delegation, delegationFile, parseDelegation } from '../update/delegation.js';
import { verifyDelegation } from '../update/delegation-signatures.js';

/** HTTP validators, for a conditional request. */
export interface HttpValidators {
  readonly etag: string;
  readonly lastModified: string;
}

export interface DownloadedFile {
  readonly bytes: Uint8Array;
  readonly validators?: HttpValidators;
  /** How many of the bytes came from a partial file. */
  readonly resumedAt?: number;
}

export type Download = DownloadedFile | 'missing' | 'unchanged';

/** Keeps the bytes received so far of a file that never changes. They are not verified, and no method throws. */
export interface PartialFile {
  /** Returns no bytes if the file is absent, unreadable or larger than `maxBytes`. */
  read(maxBytes: number): Buffer;
  write(bytes: Uint8Array, position: number): void;
  discard(): void;
}

export interface CacheUse {
  /** A download over HTTP continues from this file, and adds to it. */
  readonly partial?: PartialFile | undefined;
  readonly validators?: HttpValidators | undefined;
  /** How many out-of-date copies of this file were just received. Each retry does more to bypass caches. */
  readonly staleRetries?: number;
}

/** A feed in a folder or on a web server. */
export interface FeedSource {
  readonly location: string;
  read(path: string, maxBytes: number, cache?: CacheUse): Promise<Download>;
}

/** Whether a file could not be fetched. Any failure counts, because S3 answers 403 for a missing file. */
export function isUnavailable(error: unknown): error is InputError {
  return error instanceof InputError && (error.code === 'bad-input' || error.code === 'no-connection');
}

/** Whether a file may have been damaged in transit, so that another file is worth trying. */
export function isDamage(error: unknown): error is UpdateError {
  return (
    error instanceof UpdateError && ['malformed-update', 'bad-signature', 'too-large'].includes(error.code)
  );
}

/** Fetches a delegation from the top folder of a feed. If `publisher` is given, it must come from that key. */
export async function fetchDelegation(
  source: FeedSource,
  file: string,
  publisher: Uint8Array | undefined,
): Promise<Delegation> {
  const download = await source.read(file, LIMITS.delegationBytes);
  if (typeof download === 'string')
    throw new InputError(`the feed ${source.location} has no ${file}; try again later`);
  const delegation = verifyDelegation(parseDelegation(download.bytes), publisher);
  if (delegationFile(delegation) === file) return delegation;
  throw malformedUpdate(`${file} holds a different delegation than its name says`);
}
