import { pemOf, toPem } from '../../certs/certificate.js';
import { readCertificates, readEach } from '../../certs/files/certificates.js';
import { type Input, itemsOf, type ReadOptions, wrongKind } from '../../certs/files/items.js';
import { InputError } from '../../shared/base/errors.js';
import { listOf } from '../selection/sites.js';

/** Forward secret and AEAD, as RFC 9325 and HTTP/2 ask. */
const TLS_12_CIPHERS = 'ECDHE+AESGCM:ECDHE+CHACHA20';

/** As the options of `tls.createServer`. */
export interface TlsPolicy extends ReadOptions {
  /** `TLSv1.2` allows that to ordinary clients. LR+ is always on TLS 1.3. */
  readonly minVersion?: 'TLSv1.2' | 'TLSv1.3' | undefined;
  readonly ciphers?: string | undefined;
  /** Asks each client for a certificate. */
  readonly requestCert?: boolean | undefined;
  /** With `false`, a client without a good certificate is let in, and `socket.authorized` says so. */
  readonly rejectUnauthorized?: boolean | undefined;
  /** The CAs of client certificates, as paths or content. Default: Node's roots. */
  readonly ca?: Input | readonly Input[] | undefined;
  /** Their CRLs: if any, one for each CA of a client's chain. */
  readonly crl?: Input | readonly Input[] | undefined;
}

export interface ClientAuthentication {
  readonly requestCert: true;
  readonly rejectUnauthorized: boolean;
  readonly ca: string | undefined;
  readonly crl: string[] | undefined;
}

/** What the servers for ordinary clients have, beside the options of all. */
export function oldTlsOptions(
  { minVersion = 'TLSv1.3', ciphers = TLS_12_CIPHERS }: TlsPolicy,
  postQuantum: boolean,
): { minVersion: 'TLSv1.2'; ciphers: string } | undefined {
  if (minVersion === 'TLSv1.3') return undefined;
  if (minVersion !== 'TLSv1.2')
    throw new InputError(`the minimum version must be TLSv1.2 or TLSv1.3, not ${String(minVersion)}`);
  if (postQuantum)
    throw new InputError('TLS 1.2 has no post-quantum key exchange: allow the one or insist on the other');
  return { minVersion, ciphers };
}

function readCrls(input: Input): string[] {
  const crls = readEach(input, {}, (content) => {
    const items = itemsOf(content);
    if (!items.some(({ kind }) => kind === 'crl')) throw wrongKind(items, 'crl');
    return items.filter(({ kind }) => kind === 'crl');
  });
  return crls.map(({ der }) => toPem('X509 CRL', der));
}

export function loadClientAuthentication(policy: TlsPolicy): ClientAuthentication | undefined {
  const { requestCert, rejectUnauthorized, ca, crl, passphrase } = policy;
  if (!requestCert) return undefined;
  return {
    requestCert: true,
    rejectUnauthorized: rejectUnauthorized !== false,
    // An empty list trusts nobody, where an empty text would mean Node's roots.
    ca:
      ca === undefined
        ? undefined
        : pemOf(listOf(ca).flatMap((input) => readCertificates(input, { passphrase }))) || '\n',
    crl: crl === undefined ? undefined : listOf(crl).flatMap(readCrls),
  };
}
