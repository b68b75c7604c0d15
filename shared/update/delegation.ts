import { type Reader, sameBytes, type Writer } from '../base/bytes.js';
import { UpdateError } from '../base/errors.js';
import { hash } from '../base/hash.js';
import { DAY, LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer } from './container.js';
import type { DelegatedSigner } from './signature.js';
import { PUBLIC_KEY_BYTES, SIGNATURE_BYTES } from './sizes.js';

/** The offline key's signed statement that names a feed's signing key. It can be verified from the pinned key alone. */
export interface Delegation extends DelegatedSigner {
  readonly bytes: Uint8Array;
  /** The chain of handovers from the pinned key to the offline key that signed this delegation. */
  readonly handovers: readonly Handover[];
  readonly number: number;
  readonly issuedAt: number;
  /** State that is signed under this delegation may not have a horizon after this time. */
  readonly expires: number;
}

/** The replacement of one offline key by its successor. */
export interface Handover {
  readonly successor: Uint8Array;
  /** The previous offline key's signature, then the successor's. */
  readonly signatures: readonly [Uint8Array, Uint8Array];
}

/** Lists every offline key that the feed has had, from the pinned key to the current one. */
export function offlineKeys({
  publisher,
  handovers,
}: Pick<Delegation, 'publisher' | 'handovers'>): Uint8Array[] {
  return [publisher, ...handovers.map(({ successor }) => successor)];
}

/** Decodes a delegation without checking its signatures; `verifyDelegation` checks them. */
export function parseDelegation(content: Uint8Array): Delegation {
  const bytes = Uint8Array.from(content);
  const { reader } = openContainer(bytes, ['delegation'], malformedUpdate);
  const delegation = {
    bytes,
    digest: hash('DELEGATION', [bytes]),
    publisher: reader.take(PUBLIC_KEY_BYTES),
    handovers: reader.list((): Handover => ({
      successor: reader.take(PUBLIC_KEY_BYTES),
      signatures: [reader.take(SIGNATURE_BYTES), reader.take(SIGNATURE_BYTES)],
    })),
    number: reader.varint(),
    issuedAt: reader.time(),
    expires: reader.time(),
    signer: reader.take(PUBLIC_KEY_BYTES),
  };
  reader.take(SIGNATURE_BYTES);
  reader.end();
  if (delegation.handovers.length > LIMITS.handovers)
    reader.fail(`it has more than ${LIMITS.handovers} handovers`);
  return delegation;
}

/**
 * Returns a positive number if delegation `a` is newer than `b`; undefined counts as the oldest. The issue time
 * ranks above the delegation's number, because a feed that is restored from a backup can reuse a number.
 */
export function compareDelegations(a: Delegation | undefined, b: Delegation | undefined): number {
  if (!a || !b) return Number(Boolean(a)) - Number(Boolean(b));
  return a.handovers.length - b.handovers.length || a.issuedAt - b.issuedAt || a.number - b.number;
}

/** Returns the newer delegation. Throws `fork` if the two have conflicting handovers, or differ but rank equally. */
export function newerOf(a: Delegation | undefined, b: Delegation | undefined): Delegation | undefined {
  if (!a || !b || a.digest === b.digest) return a ?? b;
  const [older, newer] = compareDelegations(a, b) < 0 ? [a, b] : [b, a];
  const keys = offlineKeys(newer);
  if (compareDelegations(a, b) !== 0 && offlineKeys(older).every((key, i) => sameBytes(key, keys[i]!)))
    return newer;
  throw new UpdateError(
    'fork',
    `delegations ${older.number} and ${newer.number} contradict each other, so an offline key may be compromised; tell the feed's operator`,
  );
}

export function delegationFile({ number, digest }: Delegation): string {
  return `delegation-${number}-${digest.slice(0, 16)}.lrp`;
}

export function isDelegationFile(file: string): boolean {
  return /^delegation-\d{1,16}-[0-9a-f]{16}\.lrp$/.test(file);
}

/** The warning period before a delegation expires. It is long, because renewal needs the offline key. */
export function delegationWarningPeriod({ issuedAt, expires }: Delegation): number {
  return Math.min(30 * DAY, (expires - issuedAt) / 4);
}

/** The delegations that a client stores. */
export interface Delegations {
  /** The delegation that the installed state was signed under. */
  readonly delegation?: Delegation | undefined;
  /** The newest delegation that the client has seen. Updates signed under an older delegation are refused. */
  readonly newest?: Delegation | undefined;
}

/** Appends the delegations to a stored file. With none it writes nothing, so older releases can read the file. */
export function writeDelegations(writer: Writer, { delegation, newest = delegation }: Delegations): Writer {
  if (!newest) return writer;
  const isCurrent = delegation?.digest === newest.digest;
  writer.blob(newest.bytes).flag(isCurrent);
  return isCurrent ? writer : writer.blob(delegation?.bytes ?? new Uint8Array());
}

export function readDelegations(reader: Reader): Delegations {
  if (reader.remaining === 0) return {};
  try {
    const newest = parseDelegation(reader.blob());
    if (reader.flag()) return { delegation: newest, newest };
    const older = reader.blob();
    return { delegation: older.length > 0 ? parseDelegation(older) : undefined, newest };
  } catch (error) {
    if (error instanceof UpdateError) reader.fail(error.message);
    throw error;
  }
}
