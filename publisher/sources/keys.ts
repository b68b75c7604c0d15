import { hash } from 'node:crypto';
import type { Certificate } from '../../certs/certificate.js';
import type { Name } from '../../certs/name.js';
import { memoize } from '../../shared/base/memoize.js';

export function shortHash(data: string | Uint8Array): string {
  return hash('sha256', data).slice(0, 32);
}

/** A DER INTEGER without its padding. FF is −1 and 00 FF is 255, so a negative serial number gets a minus sign. */
export function serialKey(serial: Uint8Array): string {
  const hex = Buffer.from(serial).toString('hex');
  return /^[89a-f]/.test(hex) ? `-${hex.replace(/^(ff)+(?=[89a-f])/, '')}` : hex.replace(/^(00)+(?=..)/, '');
}

/** Names a CA by its subject and key. */
export function authorityOf({ entity }: Certificate): string {
  return shortHash(entity);
}

/**
 * Lookup keys: the strings by which sources identify the certificates that they revoke or cover. They are not
 * cryptographic keys. Feeds store them, so their form must not change.
 */
export const key = {
  certificate: (fingerprint: string): string => `cert:${fingerprint}`,
  edge: (child: string, parent: string): string => `edge:${child}:${parent}`,
  serial: (issuer: Name, serial: Uint8Array): string =>
    `serial:${shortHash(issuer.key)}:${serialKey(serial)}`,
  subjectKey: (subject: Name, keyHash: string): string => `key:${shortHash(subject.key)}:${keyHash}`,
  issued: (authority: string, serial: Uint8Array): string => `issued:${authority}:${serialKey(serial)}`,
  /** Chrome names an issuer by the SHA-256 of its key alone, and its serials have no sign. */
  underKey: (keyHash: string, serial: string): string =>
    `under:${keyHash.slice(0, 32)}:${serial.replace(/^(00)+(?=..)/, '')}`,
  publicKey: (keyHash: string): string => `spki:${keyHash.slice(0, 32)}`,
  /** Matches every certificate with this subject (the SHA-256 of its DER) whose public key is not an allowed one. */
  limitedSubject: (subjectHash: string, keyHashes: readonly string[]): string =>
    ['limited', ...[subjectHash, ...keyHashes.toSorted()].map((each) => each.slice(0, 32))].join(':'),
  /** Matches every certificate that a CA issued, or only those that name the distribution point `point`. */
  allIssued: (authority: string, point?: string): string =>
    point === undefined ? `by:${authority}` : `by:${authority}:${shortHash(point)}`,
};

export function isSubjectLimit(stored: string): boolean {
  return stored.startsWith('limited:');
}

/** Whether a `limitedSubject` entry revokes a certificate: the subject matches, and the public key is not allowed. */
export function violatesSubjectLimit(limit: string, { subject, publicKey }: Certificate): boolean {
  const [, subjectHash, ...allowed] = limit.split(':');
  return subjectHash === shortHash(subject.der) && !allowed.includes(publicKey.fingerprint.slice(0, 32));
}

/** Finds the SHA-256 fingerprints in lookup keys, or in any other text. */
export function fingerprintsIn(text: string): string[] {
  return text.match(/\b[0-9a-f]{64}\b/g) ?? [];
}

interface Identifiers {
  /** A digest of the signed part. Anyone can alter an ECDSA signature, and so the fingerprint, and keep it valid. */
  readonly content: string;
  readonly keys: readonly string[];
}

/** The identifiers that a certificate shares with its copies, which differ only in their signature bytes. */
export const identify = memoize(
  ({ signed, issuer, serial, subject, publicKey }: Certificate): Identifiers => ({
    content: shortHash(signed.tbs.bytes),
    keys: [
      key.serial(issuer, serial),
      key.subjectKey(subject, publicKey.fingerprint),
      key.publicKey(publicKey.fingerprint),
    ],
  }),
);
