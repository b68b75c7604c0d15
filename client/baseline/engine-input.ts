import { LRUCache } from 'lru-cache';
import * as pkijs from 'pkijs';
import type { Certificate } from '../../certs/certificate.js';
import * as x from '../../certs/extensions.js';
import { LIMITS } from '../../shared/base/limits.js';

// The engine both accepts bad names and refuses good ones under these (of several permitted directory names
// it tests only the last), so it does not see them. certs/path enforces them in full.
const WITHHELD = new Set(
  [x.nameConstraints, x.policyConstraints, x.policyMappings, x.inhibitAnyPolicy].map(({ oid }) => oid),
);

const ALWAYS_READ = new Set([x.basicConstraints.oid, x.keyUsage.oid]);

/** The engine reads none of these, and building them anew for each certificate is slow. */
const { serialNumber, signature, subjectPublicKeyInfo, signatureAlgorithm, signatureValue } =
  new pkijs.Certificate();
const UNREAD = { serialNumber, signature, subjectPublicKeyInfo, signatureAlgorithm, signatureValue };

/** An issuer's name and the usual extensions recur from one certificate to the next. */
function byBytes<T extends object>(parse: (der: Uint8Array<ArrayBuffer>) => T): (der: Buffer) => T {
  const known = new LRUCache<string, T>({
    max: LIMITS.cachedCertificates,
    maxSize: LIMITS.chainBytes,
    sizeCalculation: (_, key) => key.length,
    memoMethod: (key) => parse(new Uint8Array(Buffer.from(key, 'latin1'))),
  });
  return (der) => known.memo(der.toString('latin1'));
}

/** Turns certificates into what the engine takes. */
export class EngineInput {
  readonly #certificates = new WeakMap<Certificate, pkijs.Certificate>();
  readonly #name = byBytes((der) => pkijs.RelativeDistinguishedNames.fromBER(der));
  readonly #extension = byBytes((der) => pkijs.Extension.fromBER(der));

  /**
   * PKI.js parses, from the certificate's own bytes, the fields that its engine reads. Parsing all of one
   * leaf would take three times as long as node:crypto needs to parse and verify a whole chain.
   */
  parse(certificate: Certificate): pkijs.Certificate {
    let parsed = this.#certificates.get(certificate);
    if (!parsed) {
      const [notBefore, notAfter] = certificate.validity
        .children()
        .map(({ bytes }) => pkijs.Time.fromBER(new Uint8Array(bytes)));
      const read = certificate.extensions.filter(
        ({ oid, critical }) => ALWAYS_READ.has(oid) || (critical && !WITHHELD.has(oid)),
      );
      parsed = new pkijs.Certificate({
        ...UNREAD,
        version: certificate.version - 1,
        issuer: this.#name(certificate.issuer.der),
        subject: this.#name(certificate.subject.der),
        notBefore,
        notAfter,
        extensions: read.map(({ whole }) => this.#extension(whole.bytes)),
      });
      parsed.tbsView = certificate.signed.tbs.bytes;
      this.#certificates.set(certificate, parsed);
    }
    return parsed;
  }
}
