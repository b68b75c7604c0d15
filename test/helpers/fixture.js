import { createHash } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { bits, der, int, oid, seq } from './x509.js';

/**
 * Derives a key pair of the stored fixtures from a label, in the DER form of `keygen`'s files, so that no private key
 * is committed. The default label gives the pinned key. Anyone can derive these keys, so they protect nothing.
 */
export function fixtureKey(label = 'lrplus test fixture') {
  const seed = createHash('sha256').update(label).digest();
  const algorithm = seq(oid('2.16.840.1.101.3.4.3.17'));
  return {
    privateKey: seq(int(0), algorithm, der(4, der(0x80, seed))),
    publicKey: seq(algorithm, bits(ml_dsa44.keygen(seed).publicKey)),
  };
}
