import { type Certificate, sha256 } from './certificate.js';
import { Element, encodeElement, TAG } from './der.js';

const ORDERS: Record<string, bigint> = {
  'P-256': 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  'P-384':
    0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  'P-521':
    0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
};

function bytesOf(value: bigint): Buffer {
  const digits = value.toString(16);
  return Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
}

/**
 * The fingerprints of a certificate that `issuer` has signed. Anyone can turn the ECDSA signature (r, s) into the
 * equally valid (r, −s), so a stolen key would otherwise shed a revoked fingerprint.
 */
export function fingerprintsOf({ fingerprint, signed }: Certificate, issuer: Certificate): string[] {
  const order = ORDERS[issuer.publicKey.description];
  if (order === undefined) return [fingerprint];
  const [r, s] = Element.parse(signed.signature.bitBytes()).children();
  const other = bytesOf(order - BigInt(`0x${s!.content.toString('hex')}`));
  const integer = encodeElement(TAG.integer, Buffer.alloc(other[0]! >> 7), other);
  const signature = encodeElement(
    TAG.bitString,
    Buffer.of(0),
    encodeElement(TAG.sequence, r!.bytes, integer),
  );
  return [
    fingerprint,
    sha256(encodeElement(TAG.sequence, signed.tbs.bytes, signed.algorithm.bytes, signature)),
  ];
}
