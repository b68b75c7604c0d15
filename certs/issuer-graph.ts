import { InputError } from '../shared/errors.js';
import { type Certificate, groupBy } from './certificate.js';
import { allowsServerAuth, isCa } from './extensions.js';

/** Why a certificate cannot stand below a root in any lineage, if it cannot. */
export function unfitAsIntermediate(certificate: Certificate, at: number): string | undefined {
  if (!certificate.isValidAt(at)) return at < certificate.notBefore ? 'not yet valid' : 'expired';
  try {
    if (!isCa(certificate)) return 'not a CA';
    return allowsServerAuth(certificate) ? undefined : 'not for TLS servers (extended key usage)';
  } catch (error) {
    if (error instanceof InputError) return 'has a malformed extension';
    throw error;
  }
}

/** Who signed whom. Signatures are checked on demand, once for each child and issuer key. */
export class IssuerGraph {
  readonly #byIssuer: ReadonlyMap<string, readonly Certificate[]>;
  readonly #issued = new Map<string, readonly Certificate[]>();
  readonly #onSignature: () => void;

  constructor(intermediates: readonly Certificate[], onSignature: () => void = () => {}) {
    this.#byIssuer = groupBy(intermediates, (certificate) => certificate.issuer.key);
    this.#onSignature = onSignature;
  }

  /** The intermediates that name `issuer`'s subject and verify under its key. */
  issuedBy(issuer: Certificate): readonly Certificate[] {
    let issued = this.#issued.get(issuer.entity);
    if (!issued) {
      issued = (this.#byIssuer.get(issuer.subject.key) ?? []).filter((child) => {
        if (child.entity === issuer.entity) return false;
        this.#onSignature();
        return child.isSignedBy(issuer);
      });
      this.#issued.set(issuer.entity, issued);
    }
    return issued;
  }
}
