import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { InputError } from '../../shared/base/errors.js';
import { readFile } from '../../shared/io/files.js';
import { KEY_FAMILIES } from '../algorithms.js';
import { type Certificate, toPem } from '../certificate.js';
import { Element, readAlgorithm, TAG } from '../der.js';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../tls-support.js';
import {
  type FileContent,
  type FileItem,
  type Input,
  itemsOf,
  readContent,
  type ReadOptions,
  wrongKind,
} from './items.js';
import { decryptKey, passphraseError } from './pbe.js';
import { decodeText } from './text.js';

/** Reads a passphrase as OpenSSL does: it is the first line of the file. */
export function readPassphrase(file: string): string {
  return decodeText(readFile(file, 64 * 1024)).split('\n', 1)[0]!;
}

/** Returns the file's only key of the given kind. The file may hold certificates too. */
export function onlyKeyIn(content: FileContent, kind: 'key' | 'public-key', options: ReadOptions): FileItem {
  const items = itemsOf(content, options);
  const [key, ...others] = items.filter((item) => item.kind === kind);
  if (!key) throw wrongKind(items, kind);
  if (others.some(({ der }) => !der.equals(key.der)))
    throw new InputError('it holds more than one key; remove all but one');
  return key;
}

/** Parses a key's DER, and decrypts it first if it is encrypted PKCS#8. */
export function plainKey({ der }: FileItem, { passphrase = '' }: ReadOptions): Element {
  const key = Element.parse(der, true);
  return key.fields().next().tag === TAG.sequence ? Element.parse(decryptKey(key, passphrase), true) : key;
}

function importKey(item: FileItem, options: ReadOptions): KeyObject {
  const { block } = item;
  // PEM headers mark OpenSSL's traditional key encryption, which Node can decrypt itself.
  if (block?.headers.length) {
    const key = toPem(block.label, item.der).replace('\n', () => `\n${block.headers.join('\n')}\n\n`);
    try {
      return createPrivateKey({ key, passphrase: options.passphrase ?? '' });
    } catch {
      throw passphraseError(options.passphrase);
    }
  }

  const key = plainKey(item, options);
  // The second field shows the format: an algorithm in PKCS#8, the modulus in PKCS#1, the key in SEC1.
  const [, second] = key.children();
  const type = second?.tag === TAG.sequence ? 'pkcs8' : second?.tag === TAG.integer ? 'pkcs1' : 'sec1';
  if (second && type === 'pkcs8' && !POST_QUANTUM_TLS) {
    const family = KEY_FAMILIES.get(readAlgorithm(second).oid);
    if (family?.startsWith('ml-dsa')) throw postQuantumUnavailable();
  }
  try {
    return createPrivateKey({ key: key.bytes, format: 'der', type });
  } catch (error) {
    throw new InputError('the private key is damaged or of an unknown type', 'bad-input', { cause: error });
  }
}

/** Reads a PKCS#8, PKCS#1 or SEC1 key (PEM or DER, plain or encrypted), or the key in a PKCS#12 file. */
export function readPrivateKey(file: Input, options: ReadOptions = {}): KeyObject {
  return readContent(file, (content) => importKey(onlyKeyIn(content, 'key', options), options));
}

export function isKeyOf(key: KeyObject, { publicKey }: Certificate): boolean {
  try {
    const certified = createPublicKey({ key: publicKey.spki, format: 'der', type: 'spki' });
    // Comparing keys of two types would leave an error in OpenSSL's queue, and make a later call fail.
    return certified.asymmetricKeyType === key.asymmetricKeyType && certified.equals(createPublicKey(key));
  } catch {
    return false;
  }
}
