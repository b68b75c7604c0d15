import { readOr } from '../shared/base/errors.js';
import { type Certificate, groupBy } from './certificate.js';
import { allowsServerAuth, isCa } from './extensions.js';

/** Returns why a certificate cannot be an intermediate in any lineage, or undefined if it can be one. */
export function unfitAsIntermediate(certificate: Certificate, at: number): string | undefined {
  if (!certificate.isValidAt(at)) return at < certificate.notBefore ? 'not yet valid' : 'expired';
  return readOr('has a malformed extension', () => {
    if (!isCa(certificate)) return 'not a CA';
    return allowsServerAuth(certificate) ? undefined : 'not for TLS servers (extended key usage)';
  });
}

/** Finds the intermediates that each CA has signed. Each signature is verified once for all views. */
export class IssuerGraph {
  readonly #byIssuer: ReadonlyMap<string, readonly Certificate[]>;
  readonly #issued = new Map<string, readonly Certificate[]>();
  readonly #onSignature: () => void;

  constructor(intermediates: readonly Certificate[], onSignature: () => void) {
    const wellFormed = intermediates.filter((certificate) => certificate.algorithmsMatch);
    this.#byIssuer = groupBy(wellFormed, (certificate) => certificate.issuer.key);
    this.#onSignature = onSignature;
  }

  /** Verifies the signatures below `roots`, and returns the roots and all their descendants. */
  async explore(roots: readonly Certificate[]): Promise<Set<Certificate>> {
    const reached = new Set(roots);
    for (let level = roots; level.length > 0;) {
      const unchecked = new Map(
        level.filter(({ entity }) => !this.#issued.has(entity)).map((issuer) => [issuer.entity, issuer]),
      );
      await Promise.all([...unchecked.values()].map((issuer) => this.#findIssued(issuer)));
      const children = new Set(level.flatMap((issuer) => this.issuedBy(issuer)));
      level = [...children].filter((child) => !reached.has(child));
      for (const child of level) reached.add(child);
    }
    return reached;
  }

  /** Returns the intermediates that `issuer` has signed. `explore` must have reached `issuer` first. */
  issuedBy(issuer: Certificate): readonly Certificate[] {
    return this.#issued.get(issuer.entity) ?? [];
  }

  async #findIssued(issuer: Certificate): Promise<void> {
    const named = (this.#byIssuer.get(issuer.subject.key) ?? []).filter(
      ({ entity }) => entity !== issuer.entity,
    );
    const verdicts = await Promise.all(
      named.map(({ signed }) => issuer.publicKey.verifiesInParallel(signed).finally(this.#onSignature)),
    );
    const issued = named.filter((_, i) => verdicts[i]);
    this.#issued.set(issuer.entity, issued);
  }
}
