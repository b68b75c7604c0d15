import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { InputError } from '../base/errors.js';
import { utf8 } from '../base/hash.js';
import type { ContainerKind } from './container.js';

/** Raw ML-DSA-44 keys (FIPS 204). */
export interface SigningKey {
  readonly publicKey: Uint8Array;
  readonly secretKey: Uint8Array;
}

/** The FIPS 204 context string, which keeps one kind of object from passing as another. */
function context(kind: ContainerKind): { context: Uint8Array } {
  return { context: utf8(`lrplus/1/${kind}`) };
}

/** An expanded key can be damaged so that it gives the right public key and yet signs wrongly. */
export function sign(kind: ContainerKind, message: Uint8Array, key: SigningKey): Uint8Array {
  const signature = ml_dsa44.sign(message, key.secretKey, context(kind));
  if (isSigned(kind, message, signature, key.publicKey)) return signature;
  throw new InputError('the ML-DSA-44 key is damaged: its signatures do not verify; restore it from a copy');
}

export function isSigned(
  kind: ContainerKind,
  message: Uint8Array,
  signature: Uint8Array,
  key: Uint8Array,
): boolean {
  return ml_dsa44.verify(signature, message, key, context(kind));
}
