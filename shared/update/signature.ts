import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { InputError, UpdateError } from '../base/errors.js';
import { type Digest, utf8 } from '../base/hash.js';
import type { ContainerKind } from './container.js';

type SignedKind = ContainerKind | 'handover';

/** The part of a delegation that signing and verifying need: the key `signer` may sign for the key `publisher`. */
export interface DelegatedSigner {
  readonly publisher: Uint8Array;
  readonly signer: Uint8Array;
  readonly digest: Digest;
}

/** Raw ML-DSA-44 keys (FIPS 204). */
export interface SigningKey {
  readonly publicKey: Uint8Array;
  readonly secretKey: Uint8Array;
  /** Present if this key signs under a delegation from an offline key. */
  readonly delegation?: DelegatedSigner | undefined;
}

/** Returns the pinned key of the feed that this key signs. */
export function publisherOf({ publicKey, delegation }: SigningKey): Uint8Array {
  return delegation?.publisher ?? publicKey;
}

/**
 * Builds the FIPS 204 context string. It binds a signature to one kind of object and to one delegation, so that the
 * signature cannot be replayed as another kind or under a later delegation.
 */
function context(kind: SignedKind, delegation: DelegatedSigner | undefined): { context: Uint8Array } {
  return { context: utf8(`lrplus/1/${kind}${delegation ? `/${delegation.digest}` : ''}`) };
}

/** Signs, then verifies the result: a damaged expanded key can give the right public key but bad signatures. */
export function sign(kind: SignedKind, message: Uint8Array, key: SigningKey): Uint8Array {
  const signature = ml_dsa44.sign(message, key.secretKey, context(kind, key.delegation));
  if (ml_dsa44.verify(signature, message, key.publicKey, context(kind, key.delegation))) return signature;
  throw new InputError(
    'the ML-DSA-44 key is damaged: its signatures do not verify; restore it from a backup',
  );
}

/** Verifies a signature with the delegation's signing key if there is a delegation, and otherwise with `key`. */
export function isSigned(
  kind: SignedKind,
  message: Uint8Array,
  signature: Uint8Array,
  key: Uint8Array,
  delegation?: DelegatedSigner,
): boolean {
  return ml_dsa44.verify(signature, message, delegation?.signer ?? key, context(kind, delegation));
}

export function badSignature(what: string): UpdateError {
  return new UpdateError('bad-signature', `the ${what} fails its signature check: it was damaged or altered`);
}

export function wrongPublisher(what: string): UpdateError {
  const advice = 'check that the feed and the public key belong together';
  return new UpdateError('wrong-publisher', `the ${what} is from a key other than the pinned key; ${advice}`);
}
