import { randomBytes } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError, within } from '../../shared/base/errors.js';
import { readFile } from '../../shared/io/files.js';
import { isContainer } from '../../shared/update/container.js';
import { type Delegation, parseDelegation, verifyDelegation } from '../../shared/update/delegation.js';
import { type SigningKey } from '../../shared/update/signature.js';
import { PUBLIC_KEY_BYTES } from '../../shared/update/sizes.js';
import { ML_DSA_44 } from '../algorithms.js';
import { toPem } from '../certificate.js';
import { Element, implicit, readAlgorithm, TAG } from '../der.js';
import { PublicKey } from '../public-key.js';
import { contentOf, type FileItem, type Input, isPath, nameOf, type ReadOptions } from './items.js';
import { onlyKeyIn, plainKey, readOnlyKey } from './keys.js';
import { encryptKey } from './pbe.js';

// The fixed DER in front of an ML-DSA-44 seed in PKCS#8, and of a public key in SPKI (RFC 9881).
const PKCS8_PREFIX = Buffer.from('3034020100300b060960864801650304031104228020', 'hex');
const SPKI_PREFIX = Buffer.from('30820532300b06096086480165030403110382052100', 'hex');
const SEED_BYTES = 32;

function notMlDsa(): InputError {
  return new InputError('it is not an ML-DSA-44 key; "lrplus keygen" makes one');
}

/** A new publisher key pair: PKCS#8 and SPKI, both in PEM. */
export function generatePublisherKey(passphrase?: string): { privateKey: string; publicKey: string } {
  const seed = randomBytes(SEED_BYTES);
  const key = Buffer.concat([PKCS8_PREFIX, seed]);
  return {
    privateKey:
      passphrase === undefined
        ? toPem('PRIVATE KEY', key)
        : toPem('ENCRYPTED PRIVATE KEY', encryptKey(key, passphrase)),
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

function keyIn({ der }: FileItem): Uint8Array {
  const key = new PublicKey(Element.parse(der));
  if (key.family !== 'ml-dsa-44' || key.raw.length !== PUBLIC_KEY_BYTES) throw notMlDsa();
  return key.raw;
}

/** The raw public key in a `.pub` file. */
export function readPublisherKey(file: Input): Uint8Array {
  return readOnlyKey(file, 'public-key', {}, keyIn);
}

export function readDelegation(bytes: Uint8Array): Delegation {
  try {
    return verifyDelegation(parseDelegation(bytes));
  } catch (error) {
    throw error instanceof UpdateError ? new InputError(error.message) : error;
  }
}

/** A publisher's `.pub` file, or one of its delegations, which names that key and also ends all before it. */
export function readPublisher(file: Input): { publisher: Uint8Array; delegation?: Delegation } {
  const bytes = isPath(file) ? readFile(file) : Buffer.from(file);
  return within(nameOf(file), () => {
    if (!isContainer(bytes)) return { publisher: keyIn(onlyKeyIn(contentOf(bytes), 'public-key', {})) };
    const delegation = readDelegation(bytes);
    return { publisher: delegation.publisher, delegation };
  });
}
