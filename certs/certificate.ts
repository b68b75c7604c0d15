import { hash } from 'node:crypto';
import { within } from '../shared/base/errors.js';
import { type CertId, certId } from '../shared/base/identity.js';
import { SECOND } from '../shared/base/limits.js';
import { type Element, explicit, implicit, malformed, TAG } from './der.js';
import { Name } from './name.js';
import { PublicKey } from './public-key.js';
import { readSigned, type SignedObject } from './signed.js';

export interface Extension {
  readonly oid: string;
  readonly critical: boolean;
  /** The OCTET STRING that wraps the extension's value. */
  readonly value: Element;
}

export function readExtensions(list: Element | undefined): Extension[] {
  return (list?.children() ?? []).map((extension) => {
    const fields = extension.fields();
    return fields.last({
      oid: fields.next().oid(),
      critical: fields.optional(TAG.boolean)?.boolean() ?? false,
      value: fields.next().expect(TAG.octetString),
    });
  });
}

export function sha256(bytes: Uint8Array): string {
  return hash('sha256', bytes);
}

/** An X.509 certificate. Extension values are not parsed here, but on demand in extensions.ts. */
export class Certificate {
  readonly der: Buffer;
  readonly signed: SignedObject;
  readonly version: number;
  readonly serial: Buffer;
  readonly issuer: Name;
  readonly subject: Name;
  readonly notBefore: number;
  readonly notAfter: number;
  readonly publicKey: PublicKey;
  readonly #innerAlgorithm: Element;
  readonly #extensionList: Element | undefined;
  #extensions: readonly Extension[] | undefined;
  #id: CertId | undefined;
  #fingerprint: string | undefined;
  #entity: string | undefined;
  #name: string | undefined;

  private constructor(der: Uint8Array) {
    // Copy the bytes, so that the certificate neither keeps the caller's buffer alive nor changes with it.
    this.der = Buffer.alloc(der.length, der);
    this.signed = readSigned(this.der);
    const fields = this.signed.tbs.fields();
    this.version = 1 + (fields.optional(explicit(0))?.inner().natural() ?? 0);
    if (this.version > 3) malformed('the X.509 version is unknown');
    this.serial = fields.next().expect(TAG.integer).content;
    this.#innerAlgorithm = fields.next().expect(TAG.sequence);
    this.issuer = new Name(fields.next());
    const validity = fields.next().fields();
    this.notBefore = validity.next().time();
    this.notAfter = validity.last(validity.next().time());
    this.subject = new Name(fields.next());
    this.publicKey = new PublicKey(fields.next());
    fields.optional(implicit(1)); // issuerUniqueID
    fields.optional(implicit(2)); // subjectUniqueID
    this.#extensionList = fields.last(fields.optional(explicit(3))?.inner());
    // Refuse a malformed extension list now, but do not keep the result: half of CCADB's certificates have
    // expired, and their extensions are never needed.
    readExtensions(this.#extensionList);
  }

  static parse(der: Uint8Array): Certificate {
    return within('not a well-formed certificate', () => new Certificate(der));
  }

  get extensions(): readonly Extension[] {
    return (this.#extensions ??= readExtensions(this.#extensionList));
  }

  get id(): CertId {
    return (this.#id ??= certId(this.der));
  }

  /** The SHA-256 of the certificate's DER, in lower-case hex. */
  get fingerprint(): string {
    return (this.#fingerprint ??= sha256(this.der));
  }

  /** Identifies the subject and public key. A root and its cross-certificates have the same value. */
  get entity(): string {
    return (this.#entity ??= this.publicKey.fingerprint + this.subject.key);
  }

  /** A short name for the subject, escaped so that it is safe to print. */
  get name(): string {
    return (this.#name ??= this.subject.label);
  }

  get isSelfIssued(): boolean {
    return this.subject.key === this.issuer.key;
  }

  /** The validity period includes both notBefore and the whole second of notAfter (RFC 5280, 4.1.2.5). */
  isValidAt(time: number): boolean {
    return time >= this.notBefore && time < this.notAfter + SECOND;
  }

  /** Whether the signature algorithms inside and outside the signed part are equal (RFC 5280, 4.1.1.2). */
  get algorithmsMatch(): boolean {
    return this.#innerAlgorithm.bytes.equals(this.signed.algorithm.bytes);
  }

  isSignedBy(issuer: Certificate): boolean {
    return this.algorithmsMatch && issuer.publicKey.verifies(this.signed);
  }

  toPem(): string {
    return toPem('CERTIFICATE', this.der);
  }
}

export function toPem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

/** Removes duplicates and sorts by id, so that later results cannot depend on the order of the input. */
export function distinct(certificates: Iterable<Certificate>): Certificate[] {
  const byId = new Map<CertId, Certificate>();
  for (const certificate of certificates)
    if (!byId.has(certificate.id)) byId.set(certificate.id, certificate);
  return [...byId.keys()].sort().map((id) => byId.get(id)!);
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function pemOf(certificates: readonly Certificate[]): string {
  return certificates.map((certificate) => certificate.toPem()).join('');
}
