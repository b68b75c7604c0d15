import {
  constants,
  createPublicKey,
  hash,
  type KeyObject,
  verify,
  type VerifyKeyObjectInput,
} from 'node:crypto';
import { promisify } from 'node:util';
import { ml_dsa44, ml_dsa65, ml_dsa87 } from '@noble/post-quantum/ml-dsa.js';
import { KEY_FAMILIES, type KeyFamily, readScheme } from './algorithms.js';
import { type Algorithm, Element, readAlgorithm, TAG } from './der.js';
import type { SignedObject } from './signed.js';

const CURVES = new Map([
  ['1.2.840.10045.3.1.7', 'P-256'],
  ['1.3.132.0.34', 'P-384'],
  ['1.3.132.0.35', 'P-521'],
]);

const ML_DSA: Partial<Record<KeyFamily, typeof ml_dsa44>> = {
  'ml-dsa-44': ml_dsa44,
  'ml-dsa-65': ml_dsa65,
  'ml-dsa-87': ml_dsa87,
};

const MIN_RSA_BITS = 2048;
const MAX_RSA_BITS = 16384;

const verifyInPool = promisify(verify);

type NativeCheck = [digest: string | null, data: Buffer, key: VerifyKeyObjectInput, signature: Buffer];

/** A SubjectPublicKeyInfo. */
export class PublicKey {
  readonly spki: Buffer;
  readonly #algorithm: Algorithm;
  readonly #key: Element;
  #fingerprint: string | undefined;
  #native: KeyObject | undefined;

  constructor(element: Element) {
    const fields = element.fields();
    this.spki = element.bytes;
    this.#algorithm = readAlgorithm(fields.next());
    this.#key = fields.last(fields.next().expect(TAG.bitString));
  }

  get family(): KeyFamily | undefined {
    return KEY_FAMILIES.get(this.#algorithm.oid);
  }

  get raw(): Buffer {
    return this.#key.bitBytes();
  }

  /** The SHA-256 of the SPKI, in hex. */
  get fingerprint(): string {
    return (this.#fingerprint ??= hash('sha256', this.spki));
  }

  get #curve(): string | undefined {
    const { parameters } = this.#algorithm;
    return parameters?.tag === TAG.oid ? CURVES.get(parameters.oid()) : undefined;
  }

  #rsa(): { bits: number; exponent: Buffer } {
    const fields = Element.parse(this.raw).fields();
    const modulus = fields.next().expect(TAG.integer).content;
    const exponent = fields.next().expect(TAG.integer).content;
    const top = modulus.findIndex((byte) => byte !== 0);
    const bits = top < 0 ? 0 : 8 * (modulus.length - top) - (Math.clz32(modulus[top]!) - 24);
    return fields.last({ bits, exponent });
  }

  /** The key's type and size, such as `P-256`, `RSA-2048` or `ML-DSA-44`. */
  get description(): string {
    if (this.family === 'rsa') return `RSA-${this.#rsa().bits}`;
    return this.#curve ?? this.family?.toUpperCase() ?? this.#algorithm.oid;
  }

  /** How the key breaks the Baseline Requirements (6.1.5, 6.1.6), if it does. EdDSA and ML-DSA also pass. */
  get weakness(): string | undefined {
    switch (this.family) {
      case 'rsa': {
        const { bits, exponent } = this.#rsa();
        if (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS || bits % 8 !== 0) {
          return `has a ${bits}-bit RSA key; ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits, in whole bytes, are required`;
        }
        const value = BigInt(`0x0${exponent.toString('hex', 0, 33)}`);
        const isValid = value >= 3n && value % 2n === 1n && value < 2n ** 256n;
        return isValid ? undefined : 'has an RSA exponent that is even, too small or too large';
      }
      case 'ec':
        return this.#curve ? undefined : 'has a key on a curve other than the named P-256, P-384 and P-521';
      case 'dsa':
      case undefined:
        return `has a key of a type that is not allowed (${this.description})`;
      case 'ed25519':
      case 'ed448':
      case 'ml-dsa-44':
      case 'ml-dsa-65':
      case 'ml-dsa-87':
        return undefined;
    }
  }

  /** Returns the arguments for node:crypto's `verify`, or the result itself if node:crypto is not needed. */
  #prepare({ tbs, algorithm, signature }: SignedObject): boolean | NativeCheck {
    const { family, hash: digest, saltLength } = readScheme(algorithm);
    if (family !== this.family) return false;
    // Node 20 has no ML-DSA of its own.
    const mlDsa = ML_DSA[family];
    if (mlDsa) return mlDsa.verify(signature.bitBytes(), tbs.bytes, this.raw);

    this.#native ??= createPublicKey({ key: this.spki, format: 'der', type: 'spki' });
    const key = this.#native;
    const padding = saltLength === undefined ? constants.RSA_PKCS1_PADDING : constants.RSA_PKCS1_PSS_PADDING;
    const keyInput = family === 'rsa' ? { key, padding, saltLength } : { key };
    return [digest, tbs.bytes, keyInput, signature.bitBytes()];
  }

  /** Whether this key made the signature. Strength is not checked, and malformed input gives `false`. */
  verifies(signed: SignedObject): boolean {
    try {
      const check = this.#prepare(signed);
      return typeof check === 'boolean' ? check : verify(...check);
    } catch {
      return false;
    }
  }

  /** Like `verifies`, but runs on Node's thread pool. */
  async verifiesInParallel(signed: SignedObject): Promise<boolean> {
    try {
      const check = this.#prepare(signed);
      return typeof check === 'boolean' ? check : await verifyInPool(...check);
    } catch {
      return false;
    }
  }
}
