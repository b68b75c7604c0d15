import { hash } from 'node:crypto';
import { openContainer, startContainer } from '../update/container.js';

export const KEY_BYTES = 16;

function keyOf(text: string): string {
  return hash('sha256', text).slice(0, 2 * KEY_BYTES);
}

/** The lookup keys by which a set of revoked leaves can identify a leaf. All arguments are lower-case hex. */
export const leafKey = {
  certificate: (fingerprint: string): string => fingerprint.slice(0, 2 * KEY_BYTES),
  /** A serial number in one CRL. FF is −1 and 00 FF is 255, so only padding that keeps the sign is removed. */
  serial: (serial: string): string =>
    keyOf(`serial:${serial.replace(/^(00)+(?=[0-7].)|^(ff)+(?=[89a-f].)/, '')}`),
  /** An entry of Chrome's CRLSet: the SHA-256 of the issuer's public key, and an unsigned serial number. */
  issued: (issuerKey: string, serial: string): string =>
    keyOf(`issued:${issuerKey}:${serial.replace(/^(00)+(?=..)/, '')}`),
  publicKey: (keyHash: string): string => keyOf(`key:${keyHash}`),
};

export function encodeKeySet(keys: readonly string[]): Buffer {
  return startContainer('leaf-set').hex(keys.toSorted().join('')).finish();
}

/** A file of sorted lookup keys, which is searched by bisection without being decoded. */
export class KeySet {
  readonly size: number;
  readonly #keys: Buffer;

  constructor(bytes: Uint8Array, error: (problem: string) => Error) {
    const { reader } = openContainer(bytes, ['leaf-set'], error);
    this.size = Math.ceil(reader.remaining / KEY_BYTES);
    this.#keys = reader.take(this.size * KEY_BYTES);
  }

  #at(index: number): string {
    return this.#keys.toString('hex', index * KEY_BYTES, (index + 1) * KEY_BYTES);
  }

  has(key: string): boolean {
    const prefix = parseInt(key.slice(0, 8), 16);
    let low = 0;
    for (let high = this.size; low < high;) {
      const middle = (low + high) >>> 1;
      const found = this.#keys.readUInt32BE(middle * KEY_BYTES);
      if (found < prefix || (found === prefix && this.#at(middle) < key)) low = middle + 1;
      else high = middle;
    }
    return this.#at(low) === key;
  }

  keys(): string[] {
    return Array.from({ length: this.size }, (_, index) => this.#at(index));
  }
}
