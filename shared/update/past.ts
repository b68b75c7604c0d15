import { UpdateError } from '../base/errors.js';
import type { StateId } from '../base/identity.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer, startContainer } from './container.js';
import type { Signer } from './install.js';
import { isSigned, sign, type SigningKey } from './signature.js';
import { SIGNATURE_BYTES } from './sizes.js';

// Clients that are behind hold states that an ended key signed. The new key names those, so that origins can go on
// serving them. A state's id commits to its view and all of its content.

export function signPast(states: readonly StateId[], key: SigningKey): Buffer {
  const writer = startContainer('past');
  writer.list(states, (id) => writer.hex(id));
  return writer.bytes(sign('past', writer.finish(), key)).finish();
}

/** Without a `signer`, the signature is not checked. */
export function readPast(bytes: Uint8Array, signer?: Signer): StateId[] {
  const { reader } = openContainer(bytes, ['past'], malformedUpdate);
  const states = reader.list(() => reader.digest<StateId>());
  const message = bytes.subarray(0, reader.offset);
  const signature = reader.take(SIGNATURE_BYTES);
  reader.end();
  if (!signer || isSigned('past', message, signature, signer.publisher, signer.delegation)) return states;
  throw new UpdateError('bad-signature', 'the list of earlier states is not as the publisher signed it');
}
