import { constants, createPublicKey, verify, webcrypto } from 'node:crypto';
import { ml_dsa44, ml_dsa65, ml_dsa87 } from '@noble/post-quantum/ml-dsa.js';
import type { BitString } from 'asn1js';
import * as pkijs from 'pkijs';

const RSA_PSS = '1.2.840.113549.1.1.10';

const ML_DSA = new Map([
  ['2.16.840.1.101.3.4.3.17', ml_dsa44],
  ['2.16.840.1.101.3.4.3.18', ml_dsa65],
  ['2.16.840.1.101.3.4.3.19', ml_dsa87],
]);

/**
 * Verifies signatures for PKI.js, using only what PKI.js itself parsed. Its default engine has no EdDSA or ML-DSA,
 * and waits for the thread pool, but a socket must be verified before any more data is read from it.
 */
export class EngineCrypto extends pkijs.CryptoEngine {
  /** Results are cached by signature and key, because many lineages share an edge. */
  readonly #results = new WeakMap<BitString, WeakMap<pkijs.PublicKeyInfo, boolean>>();

  constructor() {
    super({ crypto: webcrypto });
  }

  override async verifyWithPublicKey(
    data: Uint8Array<ArrayBuffer>,
    signature: BitString,
    key: pkijs.PublicKeyInfo,
    algorithm: pkijs.AlgorithmIdentifier,
  ): Promise<boolean> {
    const known = this.#results.get(signature) ?? this.#results.set(signature, new WeakMap()).get(signature)!;
    if (!known.has(key))
      known.set(key, this.#verifies(data, signature.valueBlock.valueHexView, key, algorithm));
    return known.get(key)!;
  }

  #verifies(
    data: Uint8Array,
    signature: Uint8Array,
    info: pkijs.PublicKeyInfo,
    algorithm: pkijs.AlgorithmIdentifier,
  ): boolean {
    const mlDsa = ML_DSA.get(info.algorithm.algorithmId);
    if (mlDsa) return mlDsa.verify(signature, data, info.subjectPublicKey.valueBlock.valueHexView);
    const key = createPublicKey({ key: Buffer.from(info.toSchema().toBER()), format: 'der', type: 'spki' });
    const pss = algorithm.algorithmId === RSA_PSS && {
      padding: constants.RSA_PKCS1_PSS_PADDING,
      saltLength: new pkijs.RSASSAPSSParams({ schema: algorithm.algorithmParams }).saltLength,
    };
    const digest = this.getHashAlgorithm(algorithm).replace('-', '');
    return verify(digest || null, data, { key, ...pss }, signature);
  }
}
