import { createHash, X509Certificate } from 'node:crypto';
import type tls from 'node:tls';
import { type Command, InvalidArgumentError } from 'commander';
import { pemOf } from '../../certs/certificate.js';
import { readCertificates } from '../../certs/files/certificates.js';
import { isKeyOf, readPrivateKey } from '../../certs/files/keys.js';
import type { ClientOptions } from '../../client/options.js';
import { InputError, Rejection } from '../../shared/base/errors.js';
import { type CommonFlags, passphraseFrom, passphraseOption, tlsVersion } from './options.js';

export interface TlsFlags extends CommonFlags {
  readonly ca?: readonly string[];
  readonly pin?: readonly string[];
  readonly cert?: readonly string[];
  readonly key?: string;
  readonly minVersion?: tls.SecureVersion;
  readonly proxy?: string | false;
}

function addPin(text: string, pins: readonly string[] = []): string[] {
  const [, digest] = /^(?:sha256\/\/?)?([A-Za-z0-9+/]{43}=)$/.exec(text.trim()) ?? [];
  if (!digest)
    throw new InvalidArgumentError("It must be sha256// and the Base64 of a public key's SHA-256.");
  return [...pins, digest];
}

export function addTlsFlags(command: Command): Command {
  return command
    .option(
      '--min-version <version>',
      'TLSv1.2 allows TLS 1.2 in derived mode, or as the fallback',
      tlsVersion,
    )
    .option('--ca <file...>', 'also require the chain to lead to one of these roots')
    .option('--pin <sha256//base64...>', 'require one of these public keys on the verified path', addPin)
    .option('--cert <file...>', 'a client certificate, and its intermediates')
    .option('--key <file>', "the client certificate's private key (default: the first --cert file)")
    .addOption(passphraseOption())
    .option('--proxy <url>', 'a CONNECT proxy (default: HTTPS_PROXY, if NODE_USE_ENV_PROXY=1)')
    .option('--no-proxy', 'connect directly, even if HTTPS_PROXY is set');
}

function pinCheck(pins: readonly string[]): ClientOptions['checkServerIdentity'] {
  return (_, leaf) => {
    const path = new Set([leaf as tls.DetailedPeerCertificate]);
    for (const { issuerCertificate } of path) path.add(issuerCertificate);
    const digests = [...path].map(({ raw }) => {
      const spki = new X509Certificate(raw).publicKey.export({ type: 'spki', format: 'der' });
      return createHash('sha256').update(spki).digest('base64');
    });
    if (digests.some((digest) => pins.includes(digest))) return undefined;
    return new Rejection(
      'baseline-failed',
      `no key on the verified path matches a --pin; the leaf's key is sha256//${digests[0]}`,
    );
  };
}

function clientIdentity(
  files: readonly string[],
  keyFile: string,
  passphrase: string | undefined,
): Pick<ClientOptions, 'cert' | 'key'> {
  const key = readPrivateKey(keyFile, { passphrase });
  const certificates = files.flatMap((file) => readCertificates(file, { passphrase }));
  const leaf = certificates.find((certificate) => isKeyOf(key, certificate));
  if (!leaf) throw new InputError(`${keyFile} is not the key of any --cert`);
  return {
    cert: pemOf([leaf, ...certificates.filter(({ id }) => id !== leaf.id)]),
    key: key.export({ type: 'pkcs8', format: 'pem' }),
  };
}

/** Converts the TLS flags to client options. Certificates and keys may be in any format that lrplus reads. */
export function tlsOptionsFrom(flags: TlsFlags): Omit<ClientOptions, 'state'> {
  const { ca, pin, cert, key, minVersion, proxy } = flags;
  if (key && !cert) throw new InputError('--key needs --cert');
  const passphrase = passphraseFrom(flags.passphraseFile);
  return {
    minVersion,
    proxy,
    ca: ca && pemOf(ca.flatMap((file) => readCertificates(file, { passphrase, asRoots: true }))),
    checkServerIdentity: pin && pinCheck(pin),
    ...(cert && clientIdentity(cert, key ?? cert[0]!, passphrase)),
  };
}
