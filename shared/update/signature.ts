import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { InputError } from '../base/errors.js';
import { type Digest, utf8 } from '../base/hash.js';
import type { ContainerKind } from './container.js';

type SignedKind = ContainerKind | 'handover';

/** What signatures need of a delegation: `signer` speaks for `publisher`. */
export interface Mandate {
  readonly publisher: Uint8Array;
  readonly signer: Uint8Array;
  readonly digest: Digest;
}

/** Raw ML-DSA-44 keys (FIPS 204). */
export interface SigningKey {
  readonly publicKey: Uint8Array;
  readonly secretKey: Uint8Array;
  /** Present if it signs for another key. */
  readonly delegation?: Mandate | undefined;
}

/** The key that clients pin. */
export function publisherOf({ publicKey, delegation }: SigningKey): Uint8Array {
  return delegation?.publisher ?? publicKey;
}

/**
 * The FIPS 204 context string, which keeps one kind of object from passing as another, and what was signed under one
 * delegation from passing under the next.
 */
function context(kind: SignedKind, delegation: Mandate | undefined): { context: Uint8Array } {
  return { context: utf8(`lrplus/1/${kind}${delegation ? `/${delegation.digest}` : ''}`) };
}

/** An expanded key can be damaged so that it gives the right public key and yet signs wrongly. */
export function sign(kind: SignedKind, message: Uint8Array, key: SigningKey): Uint8Array {
  const signature = ml_dsa44.sign(message, key.secretKey, context(kind, key.delegation));
  if (ml_dsa44.verify(signature, message, key.publicKey, context(kind, key.delegation))) return signature;
  throw new InputError('the ML-DSA-44 key is damaged: its signatures do not verify; restore it from a copy');
}

/** Under a delegation its signer must have signed, and not `key`. */
export function isSigned(
  kind: SignedKind,
  message: Uint8Array,
  signature: Uint8Array,
  key: Uint8Array,
  delegation?: Mandate,
): boolean {
  return ml_dsa44.verify(signature, message, delegation?.signer ?? key, context(kind, delegation));
}
