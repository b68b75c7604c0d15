import { InputError } from '../shared/base/errors.js';

const [major = 0, minor = 0] = process.versions.openssl.split('.').map(Number);

/** Whether this Node supports ML-DSA certificates and X25519MLKEM768, which need OpenSSL 3.5. */
export const POST_QUANTUM_TLS = major > 3 || (major === 3 && minor >= 5);

const [nodeMajor = 0, nodeMinor = 0] = process.versions.node.split('.').map(Number);

/** Whether this Node can mint ML-DSA certificates. Minting uses WebCrypto, which has ML-DSA from Node 24.7. */
export const POST_QUANTUM_MINTING =
  POST_QUANTUM_TLS && (nodeMajor > 24 || (nodeMajor === 24 && nodeMinor >= 7));

const SIGNATURES = [
  'ecdsa_secp256r1_sha256',
  'ecdsa_secp384r1_sha384',
  'ecdsa_secp521r1_sha512',
  'ed25519',
  'ed448',
  ...['rsae', 'pss'].flatMap((key) => [256, 384, 512].map((bits) => `rsa_pss_${key}_sha${bits}`)),
  // TLS 1.3 handshakes cannot use PKCS#1 v1.5. Listing it tells a server that certificates may be signed with it.
  ...[256, 384, 512].map((bits) => `rsa_pkcs1_sha${bits}`),
  ...(POST_QUANTUM_TLS ? ['mldsa44', 'mldsa65', 'mldsa87'] : []),
];

/** The secure context options that both ends of an LR+ connection use. */
export const TLS_OPTIONS = { minVersion: 'TLSv1.3', sigalgs: SIGNATURES.join(':') } as const;

export const HYBRID_GROUP = 'X25519MLKEM768';

export function postQuantumUnavailable(): InputError {
  return new InputError(
    `post-quantum TLS (ML-DSA certificates, ${HYBRID_GROUP}) needs Node 24.7 or later; ` +
      `this is Node ${process.versions.node} (try: npx -y node@24 …)`,
  );
}
