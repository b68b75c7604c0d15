import fs from 'node:fs';
import path from 'node:path';
import { readDelegation } from '../../certs/files/publisher-key.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { listFolder, readFile } from '../../shared/io/files.js';
import {
  compareDelegations,
  type Delegation,
  isDelegationFile,
  newerOf,
  offlineKeys,
} from '../../shared/update/delegation.js';

function read(folder: string, name: string): Delegation {
  const bytes = readFile(path.join(folder, name), LIMITS.delegationBytes);
  try {
    return readDelegation(bytes);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      `${path.join(folder, name)}: ${error.message}; restore it from a backup`,
      'state-damaged',
    );
  }
}

/** A feed's delegations, newest first. Several publishers may share a feed, and `publisher` selects one of them. */
export function delegationsIn(feed: string, publisher?: Uint8Array): Delegation[] {
  const names = fs.existsSync(feed) ? listFolder(feed).filter(isDelegationFile) : [];
  const all = names.map((name) => read(feed, name)).sort((a, b) => compareDelegations(b, a));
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
