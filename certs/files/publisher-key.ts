import { randomBytes } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { type SigningKey } from '../../shared/update/signature.js';
import { PUBLIC_KEY_BYTES } from '../../shared/update/sizes.js';
import { ML_DSA_44 } from '../algorithms.js';
import { toPem } from '../certificate.js';
import { Element, implicit, readAlgorithm, TAG } from '../der.js';
import { PublicKey } from '../public-key.js';
import type { Input, ReadOptions } from './items.js';
import { plainKey, readOnlyKey } from './keys.js';

// The fixed DER in front of an ML-DSA-44 seed in PKCS#8, and of a public key in SPKI (RFC 9881).
const PKCS8_PREFIX = Buffer.from('3034020100300b060960864801650304031104228020', 'hex');
const SPKI_PREFIX = Buffer.from('30820532300b06096086480165030403110382052100', 'hex');
const SEED_BYTES = 32;

function notMlDsa(): InputError {
  return new InputError('it is not an ML-DSA-44 key; "lrplus keygen" makes one');
}

/** A new publisher key pair: PKCS#8 and SPKI, both in PEM. */
export function generatePublisherKey(): { privateKey: string; publicKey: string } {
  const seed = randomBytes(SEED_BYTES);
  return {
    privateKey: toPem('PRIVATE KEY', Buffer.concat([PKCS8_PREFIX, seed])),
    publicKey: toPem('PUBLIC KEY', Buffer.concat([SPKI_PREFIX, ml_dsa44.keygen(seed).publicKey])),
  };
}

/** RFC 9881 allows the seed, the expanded key, or both. */
function expand(choice: Element): SigningKey {
  const [seed, expanded] =
    choice.tag === TAG.sequence
      ? choice.children().map((field) => field.octets())
      : choice.tag === implicit(0)
        ? [choice.content]
        : [undefined, choice.octets()];
  if (!seed && expanded && expanded.length === ml_dsa44.lengths.secretKey) {
    try {
      return { secretKey: expanded, publicKey: ml_dsa44.getPublicKey(expanded) };
    } catch (error) {
      throw new InputError('the ML-DSA-44 key is damaged', 'bad-input', { cause: error });
    }
  }
  const key = seed?.length === SEED_BYTES ? ml_dsa44.keygen(seed) : undefined;
  if (!key || (expanded && !sameBytes(expanded, key.secretKey)))
    throw new InputError('the ML-DSA-44 key is damaged');
  return key;
}

export function readSigningKey(file: Input, options: ReadOptions = {}): SigningKey {
  return readOnlyKey(file, 'key', options, (item) => {
    if (item.block?.headers.length) throw notMlDsa();
    const [, algorithm, key] = plainKey(item, options).children();
    if (algorithm?.tag !== TAG.sequence || readAlgorithm(algorithm).oid !== ML_DSA_44 || !key)
      throw notMlDsa();
    return expand(Element.parse(key.octets()));
  });
}

/** The raw public key in a publisher's `.pub` file. */
export function readPublisherKey(file: Input): Uint8Array {
  return readOnlyKey(file, 'public-key', {}, ({ der }) => {
    const key = new PublicKey(Element.parse(der));
    if (key.family !== 'ml-dsa-44' || key.raw.length !== PUBLIC_KEY_BYTES) throw notMlDsa();
    return key.raw;
  });
}
