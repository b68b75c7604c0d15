import type { KeyObject } from 'node:crypto';
import { type Certificate, groupBy } from '../../certs/certificate.js';
import { isCa } from '../../certs/extensions.js';
import { readCertificates } from '../../certs/files/certificates.js';
import { filesAt, type Input, isPath, nameOf, type ReadOptions } from '../../certs/files/items.js';
import { isKeyOf, readPrivateKey } from '../../certs/files/keys.js';
import { leafStateOf } from '../../certs/path/host.js';
import { InputError, within } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { stampOf } from '../../shared/io/files.js';

export interface SiteFiles extends ReadOptions {
  /** The private key of each leaf, as paths or file contents. The first key's leaf serves clients that send no SNI. */
  readonly key: Input | readonly Input[];
  /** The leaves and all their intermediates and cross-certificates, in any order, as paths or file contents. */
  readonly cert: Input | readonly Input[];
}

/** A leaf certificate together with its private key and the CA certificates above it. */
export interface Site {
  readonly name: string;
  readonly key: KeyObject;
  readonly leaf: Certificate;
  readonly dnsNames: readonly string[];
  /** The leaf's DNS names and IP addresses, sorted. */
  readonly identities: readonly string[];
  /** The CA certificates that the leaf chains up to, nearest first and otherwise in the order given. */
  readonly issuers: readonly Certificate[];
}

export function listOf<T extends Input>(inputs: T | readonly T[]): readonly T[] {
  return typeof inputs === 'string' || inputs instanceof Uint8Array ? [inputs] : inputs;
}

function issuersOf(leaf: Certificate, bySubject: ReadonlyMap<string, readonly Certificate[]>): Certificate[] {
  const chain = new Set([leaf]);
  for (const child of chain) {
    for (const parent of bySubject.get(child.issuer.key) ?? [])
      if (!chain.has(parent) && child.isSignedBy(parent)) chain.add(parent);
  }
  return [...chain].slice(1);
}

function siteOf(leaf: Certificate, key: KeyObject, issuers: readonly Certificate[]): Site {
  const { dnsNames, ipAddresses } = leafStateOf(leaf);
  const identities = [...dnsNames, ...ipAddresses.map((address) => address.join(' '))].sort();
  return { name: printable(dnsNames[0] ?? leaf.name), key, leaf, dnsNames, identities, issuers };
}

/** Returns a site for each leaf that matches a key, in the order of the keys and then newest leaf first. */
export function loadSites(files: SiteFiles): Site[] {
  const keys = listOf(files.key);
  const inputs = listOf(files.cert);
  if (keys.length === 0 || inputs.length === 0)
    throw new InputError('an origin needs a key and a certificate');
  const given = inputs.flatMap((input) => readCertificates(input, files));
  const pool = [...new Map(given.map((certificate) => [certificate.id, certificate])).values()];
  const bySubject = groupBy(pool, ({ subject }) => subject.key);
  const where = inputs.map(nameOf).join(', ');

  return keys.flatMap((input) => {
    const key = readPrivateKey(input, files);
    const owned = pool.filter((certificate) => isKeyOf(key, certificate));
    if (owned.length === 0)
      throw new InputError(`${nameOf(input)}: the key does not match any certificate in ${where}`);
    return within(where, () => {
      const leaves = owned.filter((certificate) => !isCa(certificate));
      if (leaves.length === 0) {
        throw new InputError(
          `${nameOf(input)} does not match a leaf: it is the key of "${owned[0]!.name}", a CA certificate (CA:TRUE)`,
        );
      }
      return leaves
        .sort((a, b) => b.notBefore - a.notBefore || b.notAfter - a.notAfter)
        .map((leaf) => siteOf(leaf, key, issuersOf(leaf, bySubject)));
    });
  });
}

/** Returns a string that changes whenever one of the files changes. */
export function stampOfFiles(...inputs: (Input | readonly Input[])[]): string {
  const paths = inputs.flatMap(listOf).filter(isPath);
  return paths
    .flatMap((location) => filesAt(location, () => {}))
    .map(stampOf)
    .join();
}
