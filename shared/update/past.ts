import type { StateId } from '../base/identity.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer, startContainer } from './container.js';
import type { Signer } from './install.js';
import { badSignature, isSigned, sign, type SigningKey } from './signature.js';
import { SIGNATURE_BYTES } from './sizes.js';

// After the signing key is replaced, clients that have not synced still hold states that the old key signed. The new
// key signs a list of those states' ids, so that origins can keep serving such clients without trusting the old key.

export function signPast(states: readonly StateId[], key: SigningKey): Buffer {
  const writer = startContainer('past');
  writer.list(states, (id) => writer.hex(id));
  return writer.bytes(sign('past', writer.finish(), key)).finish();
}

/** Decodes a list of past states. Without a `signer`, the signature is not checked. */
export function readPast(bytes: Uint8Array, signer?: Signer): StateId[] {
  const { reader } = openContainer(bytes, ['past'], malformedUpdate);
  const states = reader.list(() => reader.digest<StateId>());
  const message = bytes.subarray(0, reader.offset);
  const signature = reader.take(SIGNATURE_BYTES);
  reader.end();
  if (!signer || isSigned('past', message, signature, signer.publisher, signer.delegation)) return states;
  throw badSignature('list of past states');
}
