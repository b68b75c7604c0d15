import { InputError } from '../shared/base/errors.js';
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

/** Who signed whom. Each signature is checked once for a child and an issuer's key, however many views share it. */
export class IssuerGraph {
  readonly #byIssuer: ReadonlyMap<string, readonly Certificate[]>;
  readonly #issued = new Map<string, readonly Certificate[]>();
  readonly #onSignature: () => void;

  constructor(intermediates: readonly Certificate[], onSignature: () => void) {
    const sound = intermediates.filter((certificate) => certificate.namesOneAlgorithm);
    this.#byIssuer = groupBy(sound, (certificate) => certificate.issuer.key);
    this.#onSignature = onSignature;
  }

  /** Checks the signatures below `roots`, and gives the roots with all that descends from them. */
  async explore(roots: readonly Certificate[]): Promise<Set<Certificate>> {
    const reached = new Set(roots);
    for (let level = roots; level.length > 0;) {
      const unchecked = new Map(
        level.filter(({ entity }) => !this.#issued.has(entity)).map((issuer) => [issuer.entity, issuer]),
      );
      await Promise.all([...unchecked.values()].map((issuer) => this.#check(issuer)));
      level = level.flatMap((issuer) =>
        this.issuedBy(issuer).filter((child) => !reached.has(child) && reached.add(child)),
      );
    }
    return reached;
  }

  /** For an issuer that `explore` reached: the intermediates that name its subject and verify under its key. */
  issuedBy(issuer: Certificate): readonly Certificate[] {
    return this.#issued.get(issuer.entity) ?? [];
  }

  async #check(issuer: Certificate): Promise<void> {
    const named = (this.#byIssuer.get(issuer.subject.key) ?? []).filter(
      ({ entity }) => entity !== issuer.entity,
    );
    const verdicts = await Promise.all(
      named.map(({ signed }) => issuer.publicKey.verifiesInParallel(signed).finally(this.#onSignature)),
    );
    this.#issued.set(
      issuer.entity,
      named.filter((_, i) => verdicts[i]),
    );
  }
}
