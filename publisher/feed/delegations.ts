import fs from 'node:fs';
import path from 'node:path';
import { readDelegation } from '../../certs/files/publisher-key.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { formatTime } from '../../shared/base/time.js';
import { listFolder, readFile } from '../../shared/io/files.js';
import {
  compareDelegations,
  type Delegation,
  delegationWarningPeriod,
  isDelegationFile,
  newerOf,
  offlineKeys,
} from '../../shared/update/delegation.js';
import type { SigningKey } from '../../shared/update/signature.js';
import type { RunSettings } from '../settings.js';

function read(file: string): Delegation {
  const bytes = readFile(file, LIMITS.delegationBytes);
  try {
    return readDelegation(bytes);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${file}: ${error.message}; restore it from a backup`, 'state-damaged');
  }
}

/** A feed's delegations, newest first. Several publishers may share a feed, and `publisher` selects one of them. */
export function delegationsIn(feed: string, publisher?: Uint8Array): Delegation[] {
  const names = fs.existsSync(feed) ? listFolder(feed).filter(isDelegationFile) : [];
  const all = names.map((name) => read(path.join(feed, name))).sort((a, b) => compareDelegations(b, a));
  return all.filter((each) => !publisher || sameBytes(each.publisher, publisher));
}

/** The delegations, newest first, of the publisher for which `key` is or was an offline key or a signing key. */
export function delegationsOf(feed: string, key: Uint8Array): Delegation[] {
  const all = delegationsIn(feed);
  const naming = all.filter((each) =>
    [each.signer, ...offlineKeys(each)].some((other) => sameBytes(other, key)),
  );
  if (naming.some(({ publisher }) => !sameBytes(publisher, naming[0]!.publisher)))
    throw new InputError(
      `${feed} has delegations of two different publishers that name this key; remove those that are not yours`,
    );
  const own = all.filter(({ publisher }) => naming[0] && sameBytes(publisher, naming[0].publisher));
  // This throws if two delegations contradict each other.
  for (const older of own) newerOf(own[0], older);
  return own;
}

/** A signing key, with the feed's newest delegation if the feed has any. */
export type FeedKey = SigningKey & { readonly delegation: Delegation | undefined };

/** Checks that the feed's newest delegation names the key and has not expired, and warns if it expires soon. */
export function checkSigner({ publicKey, delegation }: FeedKey, run: RunSettings): void {
  const { feed, at, horizon, warn } = run;
  if (!delegation) return;
  const title = `delegation ${delegation.number}`;
  const end = formatTime(delegation.expires);
  if (!sameBytes(delegation.signer, publicKey))
    throw new InputError(
      `this key no longer signs for ${feed}; use the signing key that ${title} names, or run "lrplus delegate"`,
    );
  if (delegation.expires <= at)
    throw new InputError(`${title} expired at ${end}; check the clock, and renew it with "lrplus delegate"`);
  if (delegation.expires < at + Math.max(horizon, delegationWarningPeriod(delegation)))
    warn(
      `${title} expires at ${end}, and no horizon can be later than that; renew it with "lrplus delegate"`,
    );
}
