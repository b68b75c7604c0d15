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
import { Element, encodeElement, encodeInteger, encodeOid, malformed, readAlgorithm, TAG } from '../der.js';

// Password-based encryption, as PKCS#8 keys and PKCS#12 files use it.

const PBES2 = '1.2.840.113549.1.5.13';
const PBKDF2 = '1.2.840.113549.1.5.12';
const SCRYPT = '1.3.6.1.4.1.11591.4.11';
const AES_256_CBC = '2.16.840.1.101.3.4.1.42';
const HMAC_SHA256 = '1.2.840.113549.2.9';
const ENCRYPTION_ROUNDS = 600_000n;
const TOO_MANY_ROUNDS = 'its key derivation takes too many rounds; export it again with fewer';

const PBES2_CIPHERS = new Map([
  ['2.16.840.1.101.3.4.1.2', 'aes-128-cbc'],
  ['2.16.840.1.101.3.4.1.22', 'aes-192-cbc'],
  [AES_256_CBC, 'aes-256-cbc'],
  ['1.2.840.113549.3.7', 'des-ede3-cbc'],
]);

const HMACS = new Map([
  ['1.2.840.113549.2.7', 'sha1'],
  ['1.2.840.113549.2.8', 'sha224'],
  [HMAC_SHA256, 'sha256'],
  ['1.2.840.113549.2.10', 'sha384'],
  ['1.2.840.113549.2.11', 'sha512'],
]);

const PKCS12_CIPHERS = new Map([
  ['1.2.840.113549.1.12.1.3', { cipher: 'des-ede3-cbc', keyBytes: 24 }],
  ['1.2.840.113549.1.12.1.5', { cipher: 'rc2-cbc', keyBytes: 16 }],
  ['1.2.840.113549.1.12.1.6', { cipher: 'rc2-40-cbc', keyBytes: 5 }],
]);

/** PKCS#12 encodes "no password" (null here) as zero bytes, and the empty password as just a terminator. */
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
  return rounds >= 1 && rounds <= LIMITS.keyDerivationRounds ? rounds : malformed(TOO_MANY_ROUNDS);
}

/** PKCS#12 key derivation (RFC 7292, appendix B). `purpose` is 1 for a key, 2 for an IV, 3 for a MAC key. */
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
      let carry = 1;
      for (let i = block - 1; i >= 0; i--) {
        const sum = input[start + i]! + piece[i % piece.length]! + carry;
        input[start + i] = sum & 0xff;
        carry = sum >> 8;
      }
    }
  }
  return output.subarray(0, length);
}

export function readHmac(algorithm: Element): string {
  return HMACS.get(readAlgorithm(algorithm).oid) ?? malformed('its HMAC algorithm is not supported');
}

/** Derives a key with PBKDF2 (RFC 8018, A.2) or scrypt (RFC 7914, section 7). */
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
    if (rounds * r * p > LIMITS.keyDerivationRounds) malformed(TOO_MANY_ROUNDS);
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
  const { status, stdout } = spawnSync(process.execPath, ['--openssl-legacy-provider', '-e', program], {
    input,
    timeout: 30 * SECOND,
    maxBuffer: data.length + 65_536,
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  return status === 0
    ? stdout
    : malformed('its RC2 encryption could not be decrypted; export it again with AES');
}

function cipherFor(algorithm: Element, passphrase: Password): { cipher: string; key: Buffer; iv: Buffer } {
  const { oid, parameters } = readAlgorithm(algorithm);
  const legacy = PKCS12_CIPHERS.get(oid);
  if (!parameters || (!legacy && oid !== PBES2))
    malformed(`its encryption (${oid}) is not supported; export it again with AES`);
  const fields = parameters.fields();
  if (legacy) {
    const inputs = { passphrase, salt: fields.next().octets(), rounds: readRounds(fields.next()) };
    return {
      ...legacy,
      key: pkcs12Derive('sha1', 1, legacy.keyBytes, inputs),
      iv: pkcs12Derive('sha1', 2, 8, inputs),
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

/** Decrypts an `EncryptedPrivateKeyInfo` to plain PKCS#8. */
export function decryptKey(encrypted: Element, passphrase: Password): Buffer {
  const fields = encrypted.fields();
  return decrypt(fields.next(), fields.next().octets(), passphrase).bytes;
}

/** Encrypts a PKCS#8 key with PBES2 (PBKDF2-HMAC-SHA256 and AES-256-CBC), which OpenSSL can also read. */
export function encryptKey(key: Buffer, passphrase: string): Buffer {
  const sequence = (...parts: Buffer[]): Buffer => encodeElement(TAG.sequence, ...parts);
  const octets = (bytes: Buffer): Buffer => encodeElement(TAG.octetString, bytes);
  const identifier = (oid: string, parameters: Buffer): Buffer => sequence(encodeOid(oid), parameters);
  const salt = octets(randomBytes(16));
  const prf = identifier(HMAC_SHA256, encodeElement(TAG.null));
  const derivation = identifier(PBKDF2, sequence(salt, encodeInteger(ENCRYPTION_ROUNDS), prf));
  const algorithm = identifier(PBES2, sequence(derivation, identifier(AES_256_CBC, octets(randomBytes(16)))));
  const { cipher, key: secret, iv } = cipherFor(Element.parse(algorithm), passphrase);
  const encrypting = createCipheriv(cipher, secret, iv);
  return sequence(algorithm, octets(Buffer.concat([encrypting.update(key), encrypting.final()])));
}
