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

/** By file name. Verifying takes milliseconds, and a run asks for every view. */
const verified = new Map<string, Delegation>();

function read(folder: string, name: string): Delegation {
  const bytes = readFile(path.join(folder, name), LIMITS.delegationBytes);
  const known = verified.get(name);
  try {
    return known && sameBytes(known.bytes, bytes)
      ? known
      : verified.set(name, readDelegation(bytes)).get(name)!;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      `${path.join(folder, name)}: ${error.message}; restore it from a copy`,
      'state-damaged',
    );
  }
}

/** Newest first, and with `publisher` given only that key's. Views of several keys may share a feed. */
export function delegationsIn(feed: string, publisher?: Uint8Array): Delegation[] {
  const names = fs.existsSync(feed) ? listFolder(feed).filter(isDelegationFile) : [];
  const all = names.map((name) => read(feed, name)).sort((a, b) => compareDelegations(b, a));
  return all.filter((each) => !publisher || sameBytes(each.publisher, publisher));
}

/** All the delegations, newest first, of the one pinned key that `key` is or has signed for in any role. */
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
  for (const older of own) newerOf(own[0], older);
  return own;
}
