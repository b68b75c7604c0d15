import { type Element, explicit, malformed, readAlgorithm } from './der.js';

export type KeyFamily = 'rsa' | 'ec' | 'dsa' | 'ed25519' | 'ed448' | 'ml-dsa-44' | 'ml-dsa-65' | 'ml-dsa-87';

export interface SignatureScheme {
  readonly family: KeyFamily;
  /** Null for EdDSA and ML-DSA, which sign the message without a separate hash. */
  readonly hash: string | null;
  /** Set only for RSA-PSS. */
  readonly saltLength?: number;
}

export const ML_DSA_44 = '2.16.840.1.101.3.4.3.17';
const RSA_PSS = '1.2.840.113549.1.1.10';
const MGF1 = '1.2.840.113549.1.1.8';

/** EdDSA and ML-DSA use the same OID for the key and for the signature algorithm. */
const PURE_SCHEMES: readonly [string, KeyFamily][] = [
  ['1.3.101.112', 'ed25519'],
  ['1.3.101.113', 'ed448'],
  [ML_DSA_44, 'ml-dsa-44'],
  ['2.16.840.1.101.3.4.3.18', 'ml-dsa-65'],
  ['2.16.840.1.101.3.4.3.19', 'ml-dsa-87'],
];

export const KEY_FAMILIES: ReadonlyMap<string, KeyFamily> = new Map([
  ['1.2.840.113549.1.1.1', 'rsa'],
  [RSA_PSS, 'rsa'],
  ['1.2.840.10045.2.1', 'ec'],
  ['1.2.840.10040.4.1', 'dsa'],
  ...PURE_SCHEMES,
]);

export const HASHES: ReadonlyMap<string, string> = new Map([
  ['1.3.14.3.2.26', 'sha1'],
  ['2.16.840.1.101.3.4.2.4', 'sha224'],
  ['2.16.840.1.101.3.4.2.1', 'sha256'],
  ['2.16.840.1.101.3.4.2.2', 'sha384'],
  ['2.16.840.1.101.3.4.2.3', 'sha512'],
]);

const SCHEMES = new Map<string, SignatureScheme>([
  ['1.2.840.113549.1.1.4', { family: 'rsa', hash: 'md5' }],
  ['1.2.840.113549.1.1.5', { family: 'rsa', hash: 'sha1' }],
  ['1.3.14.3.2.29', { family: 'rsa', hash: 'sha1' }],
  ['1.2.840.113549.1.1.14', { family: 'rsa', hash: 'sha224' }],
  ['1.2.840.113549.1.1.11', { family: 'rsa', hash: 'sha256' }],
  ['1.2.840.113549.1.1.12', { family: 'rsa', hash: 'sha384' }],
  ['1.2.840.113549.1.1.13', { family: 'rsa', hash: 'sha512' }],
  ['1.2.840.10045.4.1', { family: 'ec', hash: 'sha1' }],
  ['1.2.840.10045.4.3.1', { family: 'ec', hash: 'sha224' }],
  ['1.2.840.10045.4.3.2', { family: 'ec', hash: 'sha256' }],
  ['1.2.840.10045.4.3.3', { family: 'ec', hash: 'sha384' }],
  ['1.2.840.10045.4.3.4', { family: 'ec', hash: 'sha512' }],
  ['1.2.840.10040.4.3', { family: 'dsa', hash: 'sha1' }],
  ['2.16.840.1.101.3.4.3.2', { family: 'dsa', hash: 'sha256' }],
  ...PURE_SCHEMES.map(([oid, family]) => [oid, { family, hash: null }] as const),
]);

/** Reads a hash algorithm's identifier. An absent one means SHA-1, the default in RSA-PSS parameters. */
export function readHash(element: Element | undefined): string {
  if (!element) return 'sha1';
  return HASHES.get(readAlgorithm(element).oid) ?? malformed('the hash algorithm is not supported');
}

/** Reads RSASSA-PSS-params (RFC 4055, 3.1). */
function readPss(parameters: Element | undefined): SignatureScheme {
  const fields = (parameters ?? malformed('the RSA-PSS parameters are missing')).fields();
  const hash = readHash(fields.optional(explicit(0))?.inner());
  const mask = fields.optional(explicit(1))?.inner();
  const { oid = MGF1, parameters: maskHash } = mask ? readAlgorithm(mask) : {};
  const saltLength = fields.optional(explicit(2))?.inner().natural() ?? 20;
  const trailer = fields.optional(explicit(3))?.inner().natural() ?? 1;
  if (oid !== MGF1 || readHash(maskHash) !== hash || trailer !== 1)
    malformed('the RSA-PSS parameters are not supported');
  return fields.last({ family: 'rsa', hash, saltLength });
}

export function readScheme(algorithm: Element): SignatureScheme {
  const { oid, parameters } = readAlgorithm(algorithm);
  if (oid === RSA_PSS) return readPss(parameters);
  return SCHEMES.get(oid) ?? malformed(`the signature algorithm (${oid}) is not supported`);
}

/** Whether the CA/Browser Forum's Baseline Requirements (7.1.3.2) allow this hash in a signature. */
export function isStrongHash(hash: string | null): boolean {
  return hash === null || hash === 'sha256' || hash === 'sha384' || hash === 'sha512';
}
