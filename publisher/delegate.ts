import path from 'node:path';
import { readPublisherKey, readSigningKey } from '../certs/files/publisher-key.js';
import { sameBytes } from '../shared/base/bytes.js';
import { InputError } from '../shared/base/errors.js';
import { DAY, LIMITS } from '../shared/base/limits.js';
import { formatTime } from '../shared/base/time.js';
import { writeAtomically } from '../shared/io/files.js';
import { withLock } from '../shared/io/lock.js';
import { type Delegation, delegationFile, offlineKeys } from '../shared/update/delegation.js';
import { signDelegation, signHandover } from '../shared/update/delegation-signatures.js';
import type { SigningKey } from '../shared/update/signature.js';
import { delegationsOf } from './feed/delegations.js';
import { ViewFolder, viewsIn } from './feed/folder.js';
import { aheadOfClock, checkDuration, checkFolder, timeOf, unknownOptions } from './settings.js';

export interface DelegateOptions {
  /** The offline key's file: the private half of the pinned key, or the latest successor after a handover. */
  readonly key: string;
  /** The `.pub` file of the new signing key. */
  readonly to: string;
  readonly feed: string;
  /** How long the delegation is valid, in milliseconds. Default: 180 days. */
  readonly lifetime?: number | undefined;
  /** For a handover: the file of the private key that replaces `key` as the offline key. */
  readonly successor?: string | undefined;
  readonly passphrase?: string | undefined;
  /** The passphrase of `successor`. Default: `passphrase`. */
  readonly successorPassphrase?: string | undefined;
  readonly at?: Date | undefined;
}

export interface DelegateResult {
  readonly number: number;
  readonly expires: string;
  readonly file: string;
  readonly warnings: readonly string[];
}

interface Keys {
  readonly offline: SigningKey;
  readonly successor: SigningKey | undefined;
  readonly signer: Uint8Array;
}

function isAmong(key: Uint8Array, keys: readonly Uint8Array[]): boolean {
  return keys.some((each) => sameBytes(each, key));
}

/** Checks that each key may have its role. A replaced key may be compromised, so it is never used again. */
function checkRoles(
  { offline, successor, signer }: Keys,
  earlier: readonly Delegation[],
  options: DelegateOptions,
): void {
  const offlineHistory = earlier[0] ? offlineKeys(earlier[0]) : [offline.publicKey];
  const signers = earlier.map((each) => each.signer);
  if (!sameBytes(offline.publicKey, offlineHistory.at(-1)!)) {
    const role = isAmong(offline.publicKey, offlineHistory)
      ? 'has handed over to a successor'
      : 'is a signing key';
    throw new InputError(`${options.key} ${role}; only the feed's offline key can delegate`);
  }
  if (successor && isAmong(successor.publicKey, [...offlineHistory, ...signers]))
    throw new InputError(
      `${options.successor} has been used for this feed before; make a new key with "lrplus keygen"`,
    );
  if (isAmong(signer, successor ? [...offlineHistory, successor.publicKey] : offlineHistory))
    throw new InputError(`${options.to} is an offline key; make another key to sign with`);
  if (isAmong(signer, signers) && !sameBytes(signer, signers[0]!))
    throw new InputError(
      `${options.to} was replaced by a later delegation and cannot sign again; make a new key with "lrplus keygen"`,
    );
  if (successor && offlineHistory.length > LIMITS.handovers)
    throw new InputError(
      `the feed has reached its limit of ${LIMITS.handovers} handovers; delegate without --successor, or start a new feed`,
    );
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

/** Replaces a feed's signing key by adding a delegation file to the feed, where `publish` finds it. */
export async function delegate(options: DelegateOptions): Promise<DelegateResult> {
  const {
    key,
    to,
    feed,
    lifetime,
    successor,
    passphrase,
    successorPassphrase,
    at: date,
    ...others
  } = options;
  checkFolder(feed);
  const duration = checkDuration('the lifetime', lifetime ?? 180 * DAY);
  const at = timeOf(date ?? new Date());
  if (!successor && successorPassphrase !== undefined)
    throw new InputError("a successor's passphrase was given without a successor; add --successor");
  const keys = {
    offline: readSigningKey(key, { passphrase }),
    successor:
      successor === undefined
        ? undefined
        : readSigningKey(successor, { passphrase: successorPassphrase ?? passphrase }),
    signer: readPublisherKey(to),
  };
  return withLock(feed, () => {
    const earlier = delegationsOf(feed, keys.offline.publicKey);
    checkRoles(keys, earlier, options);
    const delegation = signNext(keys, earlier[0], at, duration);
    const views = viewsIn(feed).map(
      (view) => new ViewFolder(feed, { publisher: delegation.publisher, view }, earlier),
    );
    const own = views.filter((folder) => folder.belongsToPublisher());
    if (!earlier[0] && views.length > 0 && own.length === 0)
      throw new InputError(
        `${key} is not the key that clients of ${feed} have pinned; if it is a successor, first restore the feed's latest delegation file`,
      );

    const file = path.join(feed, delegationFile(delegation));
    writeAtomically(file, delegation.bytes);
    for (const folder of own) folder.announce(delegation);
    const firstDelegationWarning =
      views.length > 0
        ? "clients and origins that are too old to support delegations will refuse the feed's next epochs; upgrade them first"
        : `${feed} has no view yet, so it is treated as a new feed; its clients must pin the public half of ${key}`;
    const warnings = [
      ...unknownOptions('delegate', others),
      ...aheadOfClock(at),
      ...(earlier[0] ? [] : [firstDelegationWarning]),
    ];
    return { number: delegation.number, expires: formatTime(delegation.expires), file, warnings };
  });
}
