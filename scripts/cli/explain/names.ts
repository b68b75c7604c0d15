import { Certificate } from '../../../certs/certificate.js';
import type { StateInForce } from '../../../client/store/live-state.js';
import type { CertId } from '../../../shared/base/identity.js';
import { count } from '../../../shared/base/text.js';

const HOW = '"lrplus sync --intermediates" installs them, or give their certificates as --certs';

/** A state knows its CAs by id. This has the certificates of as many as can be found. */
export class Names {
  readonly #certificates: ReadonlyMap<CertId, Certificate>;
  readonly #unnamed: number;

  constructor({ state, roots, intermediates }: StateInForce, given: readonly Certificate[]) {
    const held = [
      ...[...roots.values()].map((der) => Certificate.parse(der)),
      ...(intermediates?.all() ?? []),
    ];
    const members = state.snapshot.certificates;
    this.#certificates = new Map(
      [...held, ...given].flatMap((each) => (members.get(each.id) ? [[each.id, each]] : [])),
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

  /** How to get the names that are missing, if any are. */
  get advice(): string | undefined {
    return this.#unnamed > 0
      ? `the state holds no name or fingerprint for ${count(this.#unnamed, 'intermediate')} of its view; ${HOW}`
      : undefined;
  }
}
