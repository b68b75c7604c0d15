import { createHash } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { bits, der, int, oid, seq } from './x509.js';

/** The fixtures' publisher, in the form that `keygen` writes. Anyone can derive it, so it protects nothing. */
export function fixtureKey() {
  const seed = createHash('sha256').update('lrplus test fixture').digest();
  const algorithm = seq(oid('2.16.840.1.101.3.4.3.17'));
  return {
    privateKey: seq(int(0), algorithm, der(4, der(0x80, seed))),
    publicKey: seq(algorithm, bits(ml_dsa44.keygen(seed).publicKey)),
  };
}
