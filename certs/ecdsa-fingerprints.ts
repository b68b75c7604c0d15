import { type Certificate, sha256 } from './certificate.js';
import { Element, encodeElement, encodeInteger, TAG } from './der.js';

const CURVE_ORDERS: Record<string, bigint> = {
  'P-256': 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  'P-384':
    0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  'P-521':
    0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
};

/**
 * Returns every fingerprint that a certificate signed by `issuer` can have. Anyone can turn the ECDSA signature
 * (r, s) into the equally valid (r, −s), and an attacker could otherwise evade a revocation by fingerprint.
 */
export function fingerprintsOf({ fingerprint, signed }: Certificate, issuer: Certificate): string[] {
  const order = CURVE_ORDERS[issuer.publicKey.description];
  if (order === undefined) return [fingerprint];
  const [r, s] = Element.parse(signed.signature.bitBytes()).children();
  const negated = encodeInteger(order - BigInt(`0x${s!.content.toString('hex')}`));
  const pair = encodeElement(TAG.sequence, r!.bytes, negated);
  const signature = encodeElement(TAG.bitString, Buffer.of(0), pair);
  const variant = encodeElement(TAG.sequence, signed.tbs.bytes, signed.algorithm.bytes, signature);
  return [fingerprint, sha256(variant)];
}
