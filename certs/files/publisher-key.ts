import { randomBytes } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError, within } from '../../shared/base/errors.js';
import { readFile } from '../../shared/io/files.js';
import { isContainer } from '../../shared/update/container.js';
import { type Delegation, parseDelegation } from '../../shared/update/delegation.js';
import { verifyDelegation } from '../../shared/update/delegation-signatures.js';
import { type SigningKey } from '../../shared/update/signature.js';
import { PUBLIC_KEY_BYTES } from '../../shared/update/sizes.js';
import { ML_DSA_44 } from '../algorithms.js';
import { toPem } from '../certificate.js';
import { Element, implicit, readAlgorithm, TAG } from '../der.js';
import { PublicKey } from '../public-key.js';
import {
  contentOf,
  type FileContent,
  type Input,
  isPath,
  nameOf,
  readContent,
  type ReadOptions,
} from './items.js';
import { onlyKeyIn, plainKey } from './keys.js';
import { encryptKey } from './pbe.js';

// The fixed DER in front of an ML-DSA-44 seed in PKCS#8, and of a public key in SPKI (RFC 9881).
const PKCS8_PREFIX = Buffer.from('3034020100300b060960864801650304031104228020', 'hex');
const SPKI_PREFIX = Buffer.from('30820532300b06096086480165030403110382052100', 'hex');
const SEED_BYTES = 32;

function notMlDsa(): InputError {
  return new InputError('it is not an ML-DSA-44 key; "lrplus keygen" makes one');
}

/** Generates a publisher's key pair, as PKCS#8 and SPKI in PEM. */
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

/** An ML-DSA private key holds the seed, the expanded key, or both (RFC 9881). */
function readKeyParts(choice: Element): { seed?: Buffer | undefined; expanded?: Buffer | undefined } {
  if (choice.tag === implicit(0)) return { seed: choice.content };
  if (choice.tag !== TAG.sequence) return { expanded: choice.octets() };
  const [seed, expanded] = choice.children().map((field) => field.octets());
  return { seed, expanded };
}

function expand(choice: Element): SigningKey {
  const { seed, expanded } = readKeyParts(choice);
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
  return readContent(file, (content) => {
    const item = onlyKeyIn(content, 'key', options);
    if (item.block?.headers.length) throw notMlDsa();
    const [, algorithm, key] = plainKey(item, options).children();
    if (algorithm?.tag !== TAG.sequence || readAlgorithm(algorithm).oid !== ML_DSA_44 || !key)
      throw notMlDsa();
    return expand(Element.parse(key.octets()));
  });
}

function publicKeyIn(content: FileContent): Uint8Array {
  const key = new PublicKey(Element.parse(onlyKeyIn(content, 'public-key', {}).der));
  if (key.family !== 'ml-dsa-44' || key.raw.length !== PUBLIC_KEY_BYTES) throw notMlDsa();
  return key.raw;
}

/** Reads the raw public key from a `.pub` file. */
export function readPublisherKey(file: Input): Uint8Array {
  return readContent(file, publicKeyIn);
}

export function readDelegation(bytes: Uint8Array): Delegation {
  try {
    return verifyDelegation(parseDelegation(bytes));
  } catch (error) {
    throw error instanceof UpdateError ? new InputError(error.message) : error;
  }
}

/** Reads the key to pin from a `.pub` file, or from a delegation, which also revokes earlier signing keys. */
export function readPublisher(file: Input): { publisher: Uint8Array; delegation?: Delegation } {
  const bytes = isPath(file) ? readFile(file) : Buffer.from(file);
  return within(nameOf(file), () => {
    if (!isContainer(bytes)) return { publisher: publicKeyIn(contentOf(bytes)) };
    const delegation = readDelegation(bytes);
    return { publisher: delegation.publisher, delegation };
  });
}
