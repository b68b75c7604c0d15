import path from 'node:path';
import { readPublisherKey, readSigningKey } from '../certs/files/publisher-key.js';
import { sameBytes } from '../shared/base/bytes.js';
import { InputError } from '../shared/base/errors.js';
import { DAY, LIMITS } from '../shared/base/limits.js';
import { formatTime } from '../shared/base/time.js';
import { writeAtomically } from '../shared/io/files.js';
import { withLock } from '../shared/io/lock.js';
import {
  type Delegation,
  delegationFile,
  offlineKeys,
  signDelegation,
  signHandover,
} from '../shared/update/delegation.js';
import type { SigningKey } from '../shared/update/signature.js';
import { delegationsOf } from './feed/delegations.js';
import { ViewFolder, viewsIn } from './feed/folder.js';
import { aheadOfClock, checkDuration, checkFolder, timeOf, unknownOptions } from './settings.js';

export interface DelegateOptions {
  /** The file of the offline key: the feed's first key, or its latest successor. */
  readonly key: string;
  /** The `.pub` file of the key that is to sign. */
  readonly to: string;
  readonly feed: string;
  /** Milliseconds. Default: 180 days. */
  readonly lifetime?: number | undefined;
  /** The file of a private key that takes the place of `key`. */
  readonly successor?: string | undefined;
  readonly passphrase?: string | undefined;
  /** Default: `passphrase`. */
  readonly successorPassphrase?: string | undefined;
  readonly at?: Date | undefined;
}

export interface DelegateResult {
  readonly number: number;
  readonly expires: string;
  readonly file: string;
  readonly warnings: readonly string[];
}

const OPTIONS = [
  'key',
  'to',
  'feed',
  'lifetime',
  'successor',
  'passphrase',
  'successorPassphrase',
  'at',
] satisfies (keyof DelegateOptions)[];

interface Keys {
  readonly offline: SigningKey;
  readonly successor: SigningKey | undefined;
  readonly signer: Uint8Array;
}

function isAmong(key: Uint8Array, keys: readonly Uint8Array[]): boolean {
  return keys.some((each) => sameBytes(each, key));
}

/** A key that has been ended may be a thief's, so none comes back in any role. */
function checkRoles(
  { offline, successor, signer }: Keys,
  earlier: readonly Delegation[],
  options: DelegateOptions,
): void {
  const held = earlier[0] ? offlineKeys(earlier[0]) : [offline.publicKey];
  const signers = earlier.map((each) => each.signer);
  if (!sameBytes(offline.publicKey, held.at(-1)!)) {
    const role = isAmong(offline.publicKey, held) ? 'has handed over to a successor' : 'is a signing key';
    throw new InputError(`${options.key} ${role}; only the feed's offline key can delegate`);
  }
  if (successor && isAmong(successor.publicKey, [...held, ...signers]))
    throw new InputError(`${options.successor} has been used for this feed before; make a new key`);
  if (isAmong(signer, successor ? [...held, successor.publicKey] : held))
    throw new InputError(`${options.to} is an offline key; make another key to sign with`);
  if (isAmong(signer, signers) && !sameBytes(signer, signers[0]!))
    throw new InputError(`${options.to} was ended by a later delegation; make a new key`);
  if (successor && held.length > LIMITS.handovers)
    throw new InputError(`a feed can have ${LIMITS.handovers} handovers at most`);
}

function signNext(
  { offline, successor, signer }: Keys,
  latest: Delegation | undefined,
  at: number,
  lifetime: number,
): Delegation {
  const { publisher = offline.publicKey, handovers = [], number = 0, issuedAt = -1 } = latest ?? {};
  const added = successor ? [signHandover(offlineKeys({ publisher, handovers }), offline, successor)] : [];
  const times = { issuedAt: Math.max(at, issuedAt + 1), expires: at + lifetime };
  return signDelegation(
    { publisher, handovers: [...handovers, ...added], number: number + 1, ...times, signer },
    successor ?? offline,
  );
}

/** Ends the key that has signed a feed so far, and names the next. The one file that it adds is all that `publish` needs. */
export async function delegate(options: DelegateOptions): Promise<DelegateResult> {
  const { key, to, successor, passphrase, successorPassphrase = passphrase } = options;
  const feed = checkFolder(options.feed);
  const lifetime = checkDuration('the lifetime', options.lifetime ?? 180 * DAY);
  const at = timeOf(options.at ?? new Date());
  if (!successor && options.successorPassphrase !== undefined)
    throw new InputError("a successor's passphrase needs --successor");
  const keys = {
    offline: readSigningKey(key, { passphrase }),
    successor:
      successor === undefined ? undefined : readSigningKey(successor, { passphrase: successorPassphrase }),
    signer: readPublisherKey(to),
  };
  return withLock(feed, () => {
    const earlier = delegationsOf(feed, keys.offline.publicKey);
    checkRoles(keys, earlier, options);
    const delegation = signNext(keys, earlier[0], at, lifetime);
    const views = viewsIn(feed).map(
      (view) => new ViewFolder(feed, { publisher: delegation.publisher, view }),
    );
    const own = views.filter((folder) => folder.isOfThisKey());
    if (!earlier[0] && views.length > 0 && own.length === 0)
      throw new InputError(
        `${key} is not the key that clients of ${feed} have pinned; for a successor, first put its last delegation back there`,
      );

    const file = path.join(feed, delegationFile(delegation));
    writeAtomically(file, delegation.bytes);
    for (const folder of own) folder.announce(delegation);
    const first =
      views.length > 0
        ? 'clients and origins that are too old to know of delegations will refuse its next epochs; upgrade those first'
        : `${feed} has no view yet, so it is taken for a new feed, whose clients must pin the public half of ${key}`;
    const warnings = [
      ...unknownOptions(options, OPTIONS, 'delegate'),
      ...aheadOfClock(at),
      ...(earlier[0] ? [] : [first]),
    ];
    return { number: delegation.number, expires: formatTime(delegation.expires), file, warnings };
  });
}
