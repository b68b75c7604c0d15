import { Certificate } from '../../../certs/certificate.js';
import { parseFingerprint } from '../../../certs/files/certificates.js';
import type { StateInForce } from '../../../client/store/live-state.js';
import { InputError, Rejection } from '../../../shared/base/errors.js';
import type { CertId } from '../../../shared/base/identity.js';
import { compareText, count, quoted } from '../../../shared/base/text.js';
import { formatTime } from '../../../shared/base/time.js';
import { forEachLineage } from '../../../shared/state/graph.js';
import type { RecordValue } from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { graphOf } from '../../../shared/state/topology.js';
import { describeSets } from '../../../shared/verify/record-rules.js';
import { derivedSteps, namesOf } from '../../../shared/verify/verify.js';
import { type LineageReport, outcomeOf, reportOn } from './lineage.js';

const PLACEHOLDER_LEAF = { notBefore: 0, notAfter: 0, dnsNames: [], ipAddresses: [] };

export interface AuthorityLineage extends LineageReport {
  readonly cids: readonly CertId[];
  /** A fingerprint is null if the CA's certificate is not available. */
  readonly fingerprints: readonly (string | null)[];
  /** The conditions that a leaf must meet to use this lineage, in words. */
  readonly conditions: readonly string[];
  /** How many lineages of subordinate CAs end with this lineage. */
  readonly dependents: number;
}

/** Describes the leaves that a value allows, if it allows some leaves and refuses others. */
function conditionIn(value: RecordValue): string | undefined {
  switch (value.kind) {
    case 'good':
    case 'profile':
    case 'leased':
    case 'revoked':
    case 'denied':
      return undefined;
    case 'constrained':
      return describeSets(value.sets);
    case 'distrusted':
      return value.after === null ? undefined : `leaves issued no later than ${formatTime(value.after)}`;
    case 'policy': {
      const limits = [
        value.maxLeafDays !== null && `valid for at most ${value.maxLeafDays} days`,
        value.domains.length > 0 && `with names in ${value.domains.join(', ')}`,
      ].filter(Boolean);
      return limits.length > 0 ? `leaves ${limits.join(', and ')}` : undefined;
    }
  }
}

/** The CAs of one view. A state knows a CA only by its `cid`, so names come from installed and given certificates. */
export class Authorities {
  readonly #state: ClosureState;
  readonly #at: number;
  /** The certificates that are available, of those in the view. */
  readonly #known: ReadonlyMap<CertId, Certificate>;

  constructor({ state, roots, intermediates }: StateInForce, given: readonly Certificate[], at: number) {
    const rootCertificates = [...roots.values()].map((der) => Certificate.parse(der));
    const all = [...rootCertificates, ...(intermediates?.all() ?? []), ...given];
    const inView = all.filter(({ id }) => state.snapshot.certificates.get(id));
    this.#state = state;
    this.#at = at;
    this.#known = new Map(inView.map((each) => [each.id, each]));
  }

  /** Tells the user how to supply the missing names, if any are missing. */
  get advice(): string | undefined {
    const unnamed = this.#state.snapshot.certificates.size - this.#known.size;
    if (unnamed === 0) return undefined;
    return (
      `the state has no name or fingerprint for ${count(unnamed, 'intermediate')} of its view; ` +
      'install them with "lrplus sync --intermediates", or pass their certificates with --certs'
    );
  }

  /** Finds CAs by fingerprint, by the start of a `cid`, or by part of a name. */
  find(query: string): CertId[] {
    const { view, snapshot } = this.#state;
    const fingerprint = parseFingerprint(query);
    const hex = /^(?:cid )?([0-9a-f]{8,96})$/i.exec(query.trim())?.[1]?.toLowerCase();
    const part = query.trim().replace(/\s+/g, ' ').toLowerCase();
    const matches = (each: Certificate): boolean =>
      each.fingerprint.startsWith(fingerprint ?? hex ?? '-') ||
      (part !== '' && `${each.name}\n${each.subject.key}`.toLowerCase().includes(part));
    const found = [
      ...[...this.#known.values()].flatMap((each) => (matches(each) ? each.id : [])),
      ...snapshot.certificates.entries().flatMap(([id]) => (hex && id.startsWith(hex) ? id : [])),
    ];
    if (found.length > 0) return found;
    const what = fingerprint
      ? `no CA of view "${view}" is known to have that fingerprint`
      : `${quoted(query)} is not a file, and matches no known CA name in view "${view}"`;
    throw new InputError(this.advice ? `${what}; ${this.advice}` : what);
  }

  /**
   * Finds the view's other certificates with the same subject and key, which stay valid if `ids` are revoked.
   * `given` holds the certificates from the user's file, which need not be in the view.
   */
  withSameKey(ids: readonly CertId[], given: readonly Certificate[]): CertId[] {
    const { certificates } = this.#state.snapshot;
    const asked = new Set(ids);
    const entities = new Set(given.map(({ entity }) => entity));
    const sameEntity = [...this.#known.values()].flatMap(({ id, entity }) =>
      entities.has(entity) ? id : [],
    );
    const twins = new Set([...ids, ...sameEntity].flatMap((id) => certificates.get(id)?.node.twin ?? []));
    return certificates
      .entries()
      .flatMap(([id, { node }]) => (twins.has(node.twin) && !asked.has(id) ? id : []));
  }

  /** Reports on every lineage that starts at one of `ids`. */
  lineagesOf(ids: readonly CertId[]): AuthorityLineage[] {
    const wanted = new Set(ids.filter((id) => this.#state.snapshot.certificates.get(id)));
    const own: (readonly CertId[])[] = [];
    const dependents = new Map<string, number>();
    forEachLineage(graphOf(this.#state.topology), wanted, (lineage) => {
      if (wanted.has(lineage[0]!)) own.push(lineage);
      for (const [i, id] of lineage.entries()) {
        const above = i > 0 && wanted.has(id) && lineage.slice(i).join();
        if (above) dependents.set(above, (dependents.get(above) ?? 0) + 1);
      }
    });
    const orderOf = (cids: readonly CertId[]): string =>
      cids.map((id) => `${this.#nameOf(id)}\0${id}`).join('\0');
    return own
      .sort((a, b) => compareText(orderOf(a), orderOf(b)))
      .map((cids) => ({ ...this.#verify(cids), dependents: dependents.get(cids.join()) ?? 0 }));
  }

  #nameOf(id: CertId): string {
    return this.#known.get(id)?.name ?? `cid ${id.slice(0, 16)}`;
  }

  /** Verifies a lineage with no leaf. A record that allows only some leaves is reported as a condition, not a refusal. */
  #verify(cids: readonly CertId[]): Omit<AuthorityLineage, 'dependents'> {
    const candidate = { leaf: PLACEHOLDER_LEAF, lineage: cids.map((id) => ({ id, name: this.#nameOf(id) })) };
    const outcome = outcomeOf((trace) => derivedSteps(this.#state, [candidate], this.#at, trace));
    const traced = outcome.traced!;
    const records = traced.records.map((record) =>
      conditionIn(record.fact.value) ? { ...record, denial: undefined } : record,
    );
    let { refusal } = outcome;
    if (refusal?.code === 'distrusted' || refusal?.code === 'policy-denied') {
      const denial = records.find((record) => record.denial)?.denial;
      refusal = denial && new Rejection(denial.reason, denial.message);
    }
    const certificates = cids.map((id) => this.#known.get(id));
    const expired = certificates.find((certificate) => certificate?.isValidAt(this.#at) === false);
    if (expired)
      refusal ??= new Rejection('baseline-failed', `"${expired.name}" is outside its validity period`);
    return {
      ...reportOn(this.#state, namesOf(candidate), { traced: { ...traced, records }, refusal }),
      cids,
      fingerprints: certificates.map((certificate) => certificate?.fingerprint ?? null),
      conditions: records.flatMap(({ fact }) => conditionIn(fact.value) ?? []),
    };
  }
}
