import { spawnSync } from 'node:child_process';
import {
  createCipheriv,
  createDecipheriv,
  getCipherInfo,
  hash,
  pbkdf2Sync,
  randomBytes,
  scryptSync,
} from 'node:crypto';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { Element, encodeElement, malformed, readAlgorithm, TAG } from '../der.js';

const PBES2 = '1.2.840.113549.1.5.13';
const PBKDF2 = '1.2.840.113549.1.5.12';
const SCRYPT = '1.3.6.1.4.1.11591.4.11';

const PBES2_CIPHERS = new Map([
  ['2.16.840.1.101.3.4.1.2', 'aes-128-cbc'],
  ['2.16.840.1.101.3.4.1.22', 'aes-192-cbc'],
  ['2.16.840.1.101.3.4.1.42', 'aes-256-cbc'],
  ['1.2.840.113549.3.7', 'des-ede3-cbc'],
]);

const HMACS = new Map(
  ['sha1', 'sha224', 'sha256', 'sha384', 'sha512'].map((name, i) => [`1.2.840.113549.2.${7 + i}`, name]),
);

const PKCS12_CIPHERS = new Map([
  ['1.2.840.113549.1.12.1.3', { cipher: 'des-ede3-cbc', keyBytes: 24 }],
  ['1.2.840.113549.1.12.1.5', { cipher: 'rc2-cbc', keyBytes: 16 }],
  ['1.2.840.113549.1.12.1.6', { cipher: 'rc2-40-cbc', keyBytes: 5 }],
]);

/** Null is PKCS#12's absent password: no bytes at all, where the empty one has a terminator. */
export type Password = string | null;

interface KeyDerivation {
  readonly passphrase: Password;
  readonly salt: Buffer;
  readonly rounds: number;
}

export function passphraseError(passphrase: Password | undefined): InputError {
  return new InputError(
    passphrase
      ? 'the passphrase is wrong, or the file is damaged'
      : 'it is encrypted; give its passphrase with --passphrase-file or in LRPLUS_PASSPHRASE',
  );
}

export function readRounds(element: Element | undefined): number {
  const rounds = element?.natural() ?? 1;
  return rounds >= 1 && rounds <= LIMITS.keyDerivationRounds
    ? rounds
    : malformed('its key derivation takes too many rounds');
}

/** RFC 7292, appendix B. `purpose` is 1 for a key, 2 for an IV and 3 for a MAC key. */
export function pkcs12Derive(
  digest: string,
  purpose: number,
  length: number,
  { passphrase, salt, rounds }: KeyDerivation,
): Buffer {
  const block = digest === 'sha384' || digest === 'sha512' ? 128 : 64;
  const repeated = (bytes: Buffer): Buffer =>
    bytes.length ? Buffer.alloc(block * Math.ceil(bytes.length / block), bytes) : bytes;
  const password = Buffer.from(passphrase === null ? '' : `${passphrase}\0`, 'utf16le').swap16();
  const input = Buffer.concat([repeated(salt), repeated(password)]);
  let output = Buffer.alloc(0);
  while (output.length < length) {
    let piece: Buffer = Buffer.concat([Buffer.alloc(block, purpose), input]);
    for (let round = 0; round < rounds; round++) piece = hash(digest, piece, 'buffer');
    output = Buffer.concat([output, piece]);
    for (let start = 0; start < input.length; start += block) {
      for (let i = block - 1, carry = 1; i >= 0; i--, carry >>= 8) {
        carry += input[start + i]! + piece[i % piece.length]!;
        input[start + i] = carry;
      }
    }
  }
  return output.subarray(0, length);
}

export function readHmac(algorithm: Element): string {
  return HMACS.get(readAlgorithm(algorithm).oid) ?? malformed('its HMAC is not supported');
}

/** RFC 8018, A.2, and RFC 7914, section 7. */
export function deriveKey(derivation: Element, passphrase: string, length: number): Buffer {
  const { oid, parameters } = readAlgorithm(derivation);
  if (!parameters || (oid !== PBKDF2 && oid !== SCRYPT))
    malformed(`its key derivation (${oid}) is not supported`);
  const fields = parameters.fields();
  const salt = fields.next().octets();
  const rounds = readRounds(fields.next());
  if (oid === SCRYPT) {
    const r = fields.next().natural();
    const p = fields.next().natural();
    if (rounds * r * p > LIMITS.keyDerivationRounds) malformed('its key derivation takes too many rounds');
    try {
      return scryptSync(passphrase, salt, length, { N: rounds, r, p, maxmem: LIMITS.inputBytes });
    } catch {
      return malformed('its scrypt parameters are not supported');
    }
  }
  const keyBytes = Math.min(fields.optional(TAG.integer)?.natural() || length, 64);
  const prf = fields.optional();
  return pbkdf2Sync(passphrase, salt, rounds, keyBytes, prf ? readHmac(prf) : 'sha1');
}

/** Older PKCS#12 files use RC2, which Node offers only to a process started with its legacy provider. */
function decipherLegacy(cipher: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  const program = `
    const [name, ...hex] = require('fs').readFileSync(0, 'latin1').split(' ');
    const [key, iv, data] = hex.map((text) => Buffer.from(text, 'hex'));
    const decipher = require('crypto').createDecipheriv(name, key, iv);
    process.stdout.write(Buffer.concat([decipher.update(data), decipher.final()]));`;
  const input = [cipher, ...[key, iv, data].map((bytes) => bytes.toString('hex'))].join(' ');
  const options = {
    input,
    timeout: 30 * SECOND,
    maxBuffer: data.length + 65_536,
    env: { ...process.env, NODE_OPTIONS: '' },
  };
  const { status, stdout } = spawnSync(
    process.execPath,
    ['--openssl-legacy-provider', '-e', program],
    options,
  );
  return status === 0 ? stdout : malformed('its RC2 part cannot be decrypted here; export it again with AES');
}

function cipherFor(algorithm: Element, passphrase: Password): { cipher: string; key: Buffer; iv: Buffer } {
  const { oid, parameters } = readAlgorithm(algorithm);
  const legacy = PKCS12_CIPHERS.get(oid);
  if (!parameters || (!legacy && oid !== PBES2))
    malformed(`its encryption (${oid}) is not supported; export it again with AES`);
  const fields = parameters.fields();
  if (legacy) {
    const stretching = { passphrase, salt: fields.next().octets(), rounds: readRounds(fields.next()) };
    return {
      ...legacy,
      key: pkcs12Derive('sha1', 1, legacy.keyBytes, stretching),
      iv: pkcs12Derive('sha1', 2, 8, stretching),
    };
  }
  const derivation = fields.next();
  const scheme = readAlgorithm(fields.next());
  const cipher =
    PBES2_CIPHERS.get(scheme.oid) ??
    malformed(`its cipher (${scheme.oid}) is not supported; export it again with AES`);
  const iv = scheme.parameters?.octets() ?? malformed('its cipher has no IV');
  return { cipher, key: deriveKey(derivation, passphrase ?? '', getCipherInfo(cipher)!.keyLength), iv };
}

/** Decrypts the ASN.1 value in an encrypted PKCS#8 key or PKCS#12 bag. */
export function decrypt(algorithm: Element, data: Buffer, passphrase: Password): Element {
  const { cipher, key, iv } = cipherFor(algorithm, passphrase);
  if (cipher.startsWith('rc2')) return Element.parse(decipherLegacy(cipher, key, iv, data), true);
  try {
    const decipher = createDecipheriv(cipher, key, iv);
    return Element.parse(Buffer.concat([decipher.update(data), decipher.final()]), true).expect(TAG.sequence);
  } catch {
    throw passphraseError(passphrase);
  }
}

/** An `EncryptedPrivateKeyInfo`, as plain PKCS#8. */
export function decryptKey(encrypted: Element, passphrase: Password): Buffer {
  const fields = encrypted.fields();
  return decrypt(fields.next(), fields.next().octets(), passphrase).bytes;
}

/** The inverse: PBES2 with 600,000 rounds of PBKDF2-HMAC-SHA256 and AES-256-CBC, which OpenSSL reads too. */
export function encryptKey(key: Buffer, passphrase: string): Buffer {
  const sequence = (...parts: Buffer[]): Buffer => encodeElement(TAG.sequence, ...parts);
  const octets = (bytes: Buffer): Buffer => encodeElement(TAG.octetString, bytes);
  const der = (hex: string): Buffer => Buffer.from(hex, 'hex');
  const pbes2 = der('06092a864886f70d01050d');
  const pbkdf2 = der('06092a864886f70d01050c');
  const aes256 = der('060960864801650304012a');
  const rounds = der('02030927c0');
  const withSha256 = der('300c06082a864886f70d02090500');
  const derivation = sequence(pbkdf2, sequence(octets(randomBytes(16)), rounds, withSha256));
  const algorithm = sequence(pbes2, sequence(derivation, sequence(aes256, octets(randomBytes(16)))));
  const { cipher, key: secret, iv } = cipherFor(Element.parse(algorithm), passphrase);
  const encrypting = createCipheriv(cipher, secret, iv);
  return sequence(algorithm, octets(Buffer.concat([encrypting.update(key), encrypting.final()])));
}
