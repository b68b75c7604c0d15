import { sameBytes } from '../base/bytes.js';
import { hash } from '../base/hash.js';
import { startContainer } from './container.js';
import { type Delegation, type Handover, offlineKeys, parseDelegation } from './delegation.js';
import { badSignature, isSigned, sign, type SigningKey, wrongPublisher } from './signature.js';
import { SIGNATURE_BYTES } from './sizes.js';

// Signing and verifying are apart from the format, so that `lrplus/register` reads a pin without loading ML-DSA.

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

export function signDelegation(terms: Omit<Delegation, 'bytes' | 'digest'>, key: SigningKey): Delegation {
  const writer = startContainer('delegation').bytes(terms.publisher);
  writer.list(terms.handovers, ({ successor, signatures }) =>
    writer.bytes(successor).bytes(Buffer.concat(signatures)),
  );
  writer.varint(terms.number).varint(terms.issuedAt).varint(terms.expires).bytes(terms.signer);
  return parseDelegation(writer.bytes(sign('delegation', writer.finish(), key)).finish());
}

export function verifyDelegation(
  delegation: Delegation,
  publisher: Uint8Array = delegation.publisher,
): Delegation {
  const { bytes, handovers } = delegation;
  const keys = offlineKeys(delegation);
  if (!sameBytes(delegation.publisher, publisher)) throw wrongPublisher('delegation');
  const areHandoversSigned = handovers.every(({ signatures }, i) =>
    signatures.every((signature, by) =>
      isSigned('handover', handoverMessage(keys.slice(0, i + 2)), signature, keys[i + by]!),
    ),
  );
  const message = bytes.subarray(0, -SIGNATURE_BYTES);
  const signature = bytes.subarray(-SIGNATURE_BYTES);
  if (areHandoversSigned && isSigned('delegation', message, signature, keys.at(-1)!)) return delegation;
  throw badSignature('delegation');
}
