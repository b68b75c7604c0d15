import { Certificate } from '../../../certs/certificate.js';
import type { StateInForce } from '../../../client/store/live-state.js';
import type { CertId } from '../../../shared/base/identity.js';
import { count } from '../../../shared/base/text.js';

/** A state identifies CAs only by `cid`. This class finds their names in the installed and the given certificates. */
export class Names {
  readonly #certificates: ReadonlyMap<CertId, Certificate>;
  readonly #unnamed: number;

  constructor({ state, roots, intermediates }: StateInForce, given: readonly Certificate[]) {
    const installed = [
      ...[...roots.values()].map((der) => Certificate.parse(der)),
      ...(intermediates?.all() ?? []),
    ];
    const members = state.snapshot.certificates;
    this.#certificates = new Map(
      [...installed, ...given].flatMap((each) => (members.get(each.id) ? [[each.id, each]] : [])),
    );
    this.#unnamed = members.size - this.#certificates.size;
  }

  get(id: CertId): Certificate | undefined {
    return this.#certificates.get(id);
  }

  all(): Certificate[] {
    return [...this.#certificates.values()];
  }

  nameOf(id: CertId): string {
    return this.get(id)?.name ?? `cid ${id.slice(0, 16)}`;
  }

  /** Tells the user how to supply the missing names, if any are missing. */
  get advice(): string | undefined {
    if (this.#unnamed === 0) return undefined;
    return (
      `the state has no name or fingerprint for ${count(this.#unnamed, 'intermediate')} of its view; ` +
      'install them with "lrplus sync --intermediates", or pass their certificates with --certs'
    );
  }
}
