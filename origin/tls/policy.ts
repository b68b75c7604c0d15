import { pemOf, toPem } from '../../certs/certificate.js';
import { readCertificates, readEach } from '../../certs/files/certificates.js';
import { type Input, itemsOf, type ReadOptions, wrongKind } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { listOf } from '../selection/sites.js';

/** Only ciphers with forward secrecy and AEAD, as RFC 9325 and HTTP/2 require. */
const TLS_12_CIPHERS = 'ECDHE+AESGCM:ECDHE+CHACHA20';

/** The TLS options of an origin. They are named after those of `tls.createServer`. */
export interface TlsPolicy extends ReadOptions {
  /** Set to `TLSv1.2` to allow TLS 1.2 for clients that do not negotiate LR+. Default: `TLSv1.3`. */
  readonly minVersion?: 'TLSv1.2' | 'TLSv1.3' | undefined;
  /** Replaces the cipher list, in the format of node:tls. */
  readonly ciphers?: string | undefined;
  /** Whether to ask each client for a certificate. */
  readonly requestCert?: boolean | undefined;
  /** Set to `false` to admit clients without a valid certificate too; `socket.authorized` tells them apart. */
  readonly rejectUnauthorized?: boolean | undefined;
  /** The CAs that may issue client certificates, as paths or file contents. Default: Node's roots. */
  readonly ca?: Input | readonly Input[] | undefined;
  /** CRLs for client certificates, as paths or file contents. If set, each CA in a client's chain must have one. */
  readonly crl?: Input | readonly Input[] | undefined;
}

export interface ClientAuthentication {
  readonly requestCert: true;
  readonly rejectUnauthorized: boolean;
  readonly ca: string | undefined;
  readonly crl: string[] | undefined;
}

/** Returns the extra options of the servers for ordinary clients if TLS 1.2 is allowed, or else undefined. */
export function tls12Options(
  { minVersion = 'TLSv1.3', ciphers = TLS_12_CIPHERS }: TlsPolicy,
  postQuantum: boolean,
): { minVersion: 'TLSv1.2'; ciphers: string } | undefined {
  if (minVersion === 'TLSv1.3') return undefined;
  if (minVersion !== 'TLSv1.2')
    throw new InputError(`the minimum version must be TLSv1.2 or TLSv1.3, not ${String(minVersion)}`);
  if (postQuantum)
    throw new InputError('TLS 1.2 has no post-quantum key exchange; do not allow it in post-quantum mode');
  return { minVersion, ciphers };
}

function readCrls(input: Input): string[] {
  return readEach(input, {}, (content) => {
    const items = itemsOf(content);
    const crls = items.filter(({ kind }) => kind === 'crl');
    if (crls.length === 0) throw wrongKind(items, 'crl');
    return crls.map(({ der }) => toPem('X509 CRL', der));
  });
}

export function loadClientAuthentication(policy: TlsPolicy): ClientAuthentication | undefined {
  const { requestCert, rejectUnauthorized, ca, crl, passphrase } = policy;
  if (!requestCert) return undefined;
  const roots = listOf(ca ?? []).flatMap((input) => readCertificates(input, { passphrase }));
  return {
    requestCert: true,
    rejectUnauthorized: rejectUnauthorized !== false,
    // An empty list must trust no CA. Node would take an empty string to mean its default roots, so pass a newline.
    ca: ca === undefined ? undefined : pemOf(roots) || '\n',
    crl: crl === undefined ? undefined : listOf(crl).flatMap(readCrls),
  };
}
