import 'reflect-metadata';
import { KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { DAY } from '../shared/base/limits.js';
import { Certificate } from './certificate.js';
import { POST_QUANTUM_MINTING, postQuantumUnavailable } from './tls-support.js';

const ALGORITHMS = {
  p256: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  rsa2048: {
    name: 'RSASSA-PKCS1-v1_5',
    modulusLength: 2048,
    publicExponent: Uint8Array.of(1, 0, 1),
    hash: 'SHA-256',
  },
  'ml-dsa-44': { name: 'ML-DSA-44' },
} as const;

export type KeyAlgorithm = keyof typeof ALGORITHMS;

/** A subject name and its key pair. All cross-certificates of one CA certify the same party. */
export interface Party {
  readonly name: string;
  readonly algorithm: KeyAlgorithm;
  readonly keys: webcrypto.CryptoKeyPair;
  /** The private key, as PKCS#8 in PEM. */
  readonly privateKey: string;
}

export interface CertificateTerms {
  /** The DNS names and IP addresses of a leaf. If this is absent, the certificate is a CA. */
  readonly hosts?: readonly string[];
  readonly notBefore?: number;
  readonly notAfter?: number;
  readonly pathLength?: number;
  /** Additional non-critical extensions, as DER values by OID. */
  readonly extensions?: Readonly<Record<string, Uint8Array>>;
}

export async function newParty(name: string, algorithm: KeyAlgorithm = 'p256'): Promise<Party> {
  if (algorithm === 'ml-dsa-44' && !POST_QUANTUM_MINTING) throw postQuantumUnavailable();
  const keys = (await webcrypto.subtle.generateKey(ALGORITHMS[algorithm], true, [
    'sign',
    'verify',
  ])) as webcrypto.CryptoKeyPair;
  const privateKey = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { name, algorithm, keys, privateKey };
}

function extensionsFor({ hosts, pathLength }: CertificateTerms): x509.Extension[] {
  const { keyCertSign, cRLSign, digitalSignature } = x509.KeyUsageFlags;
  if (!hosts) {
    return [
      new x509.BasicConstraintsExtension(true, pathLength, true),
      new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
    ];
  }
  return [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    new x509.SubjectAlternativeNameExtension(
      hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
    ),
  ];
}

/** Issues a certificate, by default valid from yesterday for 90 days (a leaf) or ten years (a CA). */
export async function certify(
  subject: Party,
  issuer: Party,
  terms: CertificateTerms = {},
): Promise<Certificate> {
  const { notBefore = Date.now() - DAY, notAfter = notBefore + (terms.hosts ? 90 : 3650) * DAY } = terms;
  const nameOf = ({ name }: Party): x509.Name => new x509.Name([{ CN: [{ utf8String: name }] }]);
  const minted = await x509.X509CertificateGenerator.create({
    serialNumber: `1${randomBytes(16).toString('hex').slice(1)}`,
    subject: nameOf(subject),
    issuer: nameOf(issuer),
    notBefore: new Date(notBefore),
    notAfter: new Date(notAfter),
    signingAlgorithm: ALGORITHMS[issuer.algorithm],
    publicKey: subject.keys.publicKey,
    signingKey: issuer.keys.privateKey,
    extensions: [
      ...extensionsFor(terms),
      ...Object.entries(terms.extensions ?? {}).map(
        ([oid, der]) => new x509.Extension(oid, false, Uint8Array.from(der)),
      ),
      await x509.SubjectKeyIdentifierExtension.create(subject.keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.keys.publicKey),
    ],
  });
  return Certificate.parse(new Uint8Array(minted.rawData));
}
