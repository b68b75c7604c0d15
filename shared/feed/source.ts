import { InputError, UpdateError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import { type Delegation, delegationFile, parseDelegation, verifyDelegation } from '../update/delegation.js';

/** HTTP validators, for a conditional request. */
export interface HttpValidators {
  readonly etag: string;
  readonly lastModified: string;
}

export type Download =
  { readonly bytes: Uint8Array; readonly validators?: HttpValidators } | 'missing' | 'unchanged';

export interface CacheUse {
  readonly validators?: HttpValidators | undefined;
  /** How many copies of this file have just proved to be out of date. */
  readonly insistence?: number;
}

export interface FeedSource {
  readonly location: string;
  read(path: string, maxBytes: number, cache?: CacheUse): Promise<Download>;
}

/** Servers say it in many ways: S3 answers 403 for a file that it lacks. */
export function isUnavailable(error: unknown): error is InputError {
  return error instanceof InputError && (error.code === 'bad-input' || error.code === 'no-connection');
}

/** A file spoiled on its way may have a sound alternative. A signed update that breaks a rule has none. */
export function isDamage(error: unknown): error is UpdateError {
  return (
    error instanceof UpdateError && ['malformed-update', 'bad-signature', 'too-large'].includes(error.code)
  );
}

/** The delegation that a head names, checked against `publisher` if that is given. It lies beside the views' folders. */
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
  throw malformedUpdate(`${file} does not hold what its name says`);
}
