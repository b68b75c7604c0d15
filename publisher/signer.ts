import { sameBytes } from '../shared/base/bytes.js';
import { InputError } from '../shared/base/errors.js';
import { formatTime } from '../shared/base/time.js';
import { type Delegation, delegationWarningPeriod } from '../shared/update/delegation.js';
import type { SigningKey } from '../shared/update/signature.js';
import type { RunSettings } from './settings.js';

/** Checks that `key` may sign for a feed, and returns it with the feed's newest delegation, if there is one. */
export function signerFor(
  feed: string,
  key: SigningKey,
  delegation: Delegation | undefined,
  { at, horizon, warn }: RunSettings,
): SigningKey & { readonly delegation?: Delegation | undefined } {
  if (!delegation) return { ...key, delegation };
  const title = `delegation ${delegation.number}`;
  const end = formatTime(delegation.expires);
  if (!sameBytes(delegation.signer, key.publicKey))
    throw new InputError(
      `this key no longer signs for ${feed}; use the signing key that ${title} names, or run "lrplus delegate"`,
    );
  if (delegation.expires <= at)
    throw new InputError(`${title} expired at ${end}; check the clock, and renew it with "lrplus delegate"`);
  if (delegation.expires < at + Math.max(horizon, delegationWarningPeriod(delegation)))
    warn(
      `${title} expires at ${end}, and no horizon can be later than that; renew it with "lrplus delegate"`,
    );
  return { ...key, delegation };
}
