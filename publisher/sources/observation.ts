import { hash as digest } from 'node:crypto';
import { type Certificate, serialKey } from '../../certs/certificate.js';
import type { Name } from '../../certs/name.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import type { Contract } from '../../shared/state/records.js';

/** Revocation dates by revocation key; null where the source gives none. */
export type Revocations = ReadonlyMap<string, number | null>;

/** What one status source says in one run. */
export interface Observation {
  readonly name: string;
  /** How clients name the source when they refuse. */
  readonly label: string;
  readonly contract: Contract;
  readonly horizon: number;
  readonly evidence: Digest;
  /** Rises with each edition of the source, so that an older copy shows as stale. */
  readonly watermark: number;
  /** Whether something, such as a signature, shows that no entry is missing. */
  readonly provenWhole: boolean;
  /** Fingerprints of the certificates whose status it vouches for. */
  readonly covers: ReadonlySet<string> | 'all';
  readonly revoked: Revocations;
}

/** The time of this run, and how long what it sees now may be relied on. */
export interface RunClock {
  readonly at: number;
  readonly horizon: number;
}

/** A digest of what a source says, not of how its file was saved. */
export function evidenceOf(lines: Iterable<string>): Digest {
  return hash('SOURCE-EVIDENCE', [utf8([...lines].sort().join('\n'))]);
}

export function shortHash(text: string): string {
  return digest('sha256', text).slice(0, 32);
}

/** The ways in which sources point at a certificate. The keys are stored in ledgers. */
export const revocationKey = {
  certificate: (fingerprint: string): string => `cert:${fingerprint}`,
  edge: (child: string, parent: string): string => `edge:${child}:${parent}`,
  serial: (issuer: Name, serial: Buffer): string => `serial:${shortHash(issuer.key)}:${serialKey(serial)}`,
  subjectKey: (subject: Name, keyHash: string): string => `key:${shortHash(subject.key)}:${keyHash}`,
  issued: (issuer: Certificate, serial: Buffer): string =>
    `issued:${shortHash(issuer.entity)}:${serialKey(serial)}`,
};

/** By certificate, then parent. Every view that holds an edge asks for its keys. */
const knownKeys = new WeakMap<Certificate, Map<Certificate | undefined, readonly string[]>>();

function computeKeys(certificate: Certificate, parent: Certificate | undefined): string[] {
  const { fingerprint, issuer, serial, subject, publicKey } = certificate;
  if (parent) {
    const edge = revocationKey.edge(fingerprint, parent.fingerprint);
    return [...revocationKeys(certificate), edge, revocationKey.issued(parent, serial)];
  }
  return [
    revocationKey.certificate(fingerprint),
    revocationKey.serial(issuer, serial),
    revocationKey.subjectKey(subject, publicKey.fingerprint),
  ];
}

/** Every key that revokes `certificate` under `parent`, or as a root if there is none. */
export function revocationKeys(certificate: Certificate, parent?: Certificate): readonly string[] {
  const known = knownKeys.get(certificate) ?? knownKeys.set(certificate, new Map()).get(certificate)!;
  return known.get(parent) ?? known.set(parent, computeKeys(certificate, parent)).get(parent)!;
}
