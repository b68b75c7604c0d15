import { type Reader, sameBytes, type Writer } from '../base/bytes.js';
import { UpdateError } from '../base/errors.js';
import { hash } from '../base/hash.js';
import { DAY, LIMITS } from '../base/limits.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer, startContainer } from './container.js';
import { isSigned, type Mandate, sign, type SigningKey } from './signature.js';
import { PUBLIC_KEY_BYTES, SIGNATURE_BYTES } from './sizes.js';

/** The offline key's statement of which key signs a feed. It holds all that leads to it from the pinned key. */
export interface Delegation extends Mandate {
  readonly bytes: Uint8Array;
  /** Each offline key has handed over to the next. The last one signed this. */
  readonly handovers: readonly Handover[];
  readonly number: number;
  readonly issuedAt: number;
  /** No state that is signed under it may have a later horizon. */
  readonly expires: number;
}

export interface Handover {
  readonly successor: Uint8Array;
  /** By the key before, and by the successor. */
  readonly signatures: readonly [Uint8Array, Uint8Array];
}

export type DelegationTerms = Omit<Delegation, 'bytes' | 'digest'>;

/** The pinned key first. */
export function offlineKeys({
  publisher,
  handovers,
}: Pick<Delegation, 'publisher' | 'handovers'>): Uint8Array[] {
  return [publisher, ...handovers.map(({ successor }) => successor)];
}

function handoverMessage(keys: readonly Uint8Array[]): Uint8Array {
  return Buffer.from(hash('HANDOVER', keys), 'hex');
}

/** `keys` are the offline keys so far, and `key` is the last of them. */
export function signHandover(keys: readonly Uint8Array[], key: SigningKey, successor: SigningKey): Handover {
  const message = handoverMessage([...keys, successor.publicKey]);
  return {
    successor: successor.publicKey,
    signatures: [sign('handover', message, key), sign('handover', message, successor)],
  };
}

export function signDelegation(terms: DelegationTerms, key: SigningKey): Delegation {
  const writer = startContainer('delegation').bytes(terms.publisher);
  writer.list(terms.handovers, ({ successor, signatures }) =>
    writer.bytes(successor).bytes(Buffer.concat(signatures)),
  );
  writer.varint(terms.number).varint(terms.issuedAt).varint(terms.expires).bytes(terms.signer);
  return parseDelegation(writer.bytes(sign('delegation', writer.finish(), key)).finish());
}

/** It verifies nothing. */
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

export function verifyDelegation(
  delegation: Delegation,
  publisher: Uint8Array = delegation.publisher,
): Delegation {
  const { bytes, handovers } = delegation;
  const keys = offlineKeys(delegation);
  if (!sameBytes(delegation.publisher, publisher))
    throw new UpdateError(
      'wrong-publisher',
      "the delegation is from a key other than the pinned publisher's",
    );
  const isSound =
    handovers.every(({ signatures }, i) =>
      signatures.every((signature, by) =>
        isSigned('handover', handoverMessage(keys.slice(0, i + 2)), signature, keys[i + by]!),
      ),
    ) &&
    isSigned(
      'delegation',
      bytes.subarray(0, -SIGNATURE_BYTES),
      bytes.subarray(-SIGNATURE_BYTES),
      keys.at(-1)!,
    );
  if (isSound) return delegation;
  throw new UpdateError(
    'bad-signature',
    'the delegation is not as the offline key signed it: it was damaged or altered',
  );
}

/**
 * Positive if `a` is the newer. None at all is the oldest. Time decides before the number does, since a feed that is
 * restored from a backup gives a number twice.
 */
export function compareDelegations(a: Delegation | undefined, b: Delegation | undefined): number {
  if (!a || !b) return Number(Boolean(a)) - Number(Boolean(b));
  return a.handovers.length - b.handovers.length || a.issuedAt - b.issuedAt || a.number - b.number;
}

/** The newer of two. It is a fork if an offline key has handed over twice, or they differ and neither is the newer. */
export function newerOf(a: Delegation | undefined, b: Delegation | undefined): Delegation | undefined {
  if (!a || !b || a.digest === b.digest) return a ?? b;
  const [older, newer] = compareDelegations(a, b) < 0 ? [a, b] : [b, a];
  const keys = offlineKeys(newer);
  if (compareDelegations(a, b) !== 0 && offlineKeys(older).every((key, i) => sameBytes(key, keys[i]!)))
    return newer;
  throw new UpdateError(
    'fork',
    `delegations ${older.number} and ${newer.number} contradict each other, so an offline key may be stolen; tell the publisher`,
  );
}

export function delegationFile({ number, digest }: Delegation): string {
  return `delegation-${number}-${digest.slice(0, 16)}.lrp`;
}

export function isDelegationFile(file: string): boolean {
  return /^delegation-\d{1,16}-[0-9a-f]{16}\.lrp$/.test(file);
}

/** How long before its end to warn of it: an offline key takes time to fetch. */
export function noticeOf({ issuedAt, expires }: Delegation): number {
  return Math.min(30 * DAY, (expires - issuedAt) / 4);
}

/** What a client knows of delegations. */
export interface Delegations {
  /** The one that its state was signed under. */
  readonly delegation?: Delegation | undefined;
  /** The newest that it has seen, which may be later. It takes no state under an older one. */
  readonly newest?: Delegation | undefined;
}

/** They end a stored file. Without any, that file is as every release has written it. */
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
