import type { Certificate } from '../../certs/certificate.js';
import { DAY } from '../../shared/base/limits.js';
import { compareText, count } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import type { RecordValue, Source } from '../../shared/state/records.js';
import type { SourceMemory } from '../feed/ledger.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RunSettings } from '../settings.js';
import { evidenceOf, type Observation, revocationKey, revocationKeys } from '../sources/observation.js';
import { OPERATOR } from './observe.js';

/** Lists that cover every certificate share one entry, so that adding one rewrites no record. */
const LISTS = 'revocation-lists';

export interface StatusInputs {
  readonly graph: ViewGraph;
  readonly remembered: readonly SourceMemory[];
  readonly observed: readonly Observation[];
  /** Fingerprints. */
  readonly lifted: readonly string[];
  readonly known: ReadonlyMap<string, Certificate>;
}

/** What this run saw, joined with what earlier runs saw: revocations accumulate, and only fresh, whole sources renew. */
export class Status {
  readonly memory: readonly SourceMemory[];
  /** The entries that records may name. */
  readonly sources = new Map<string, Source>();
  readonly #run: RunSettings;
  /** The revocation keys of each certificate in the view, by fingerprint. */
  readonly #keys = new Map<string, string[]>();
  readonly #revocations = new Map<string, RecordValue>();
  readonly #coveredBy = new Map<string, string[]>();

  constructor({ graph, remembered, observed, lifted, known }: StatusInputs, run: RunSettings) {
    this.#run = run;
    for (const { certificate, parents } of graph.values()) {
      const keys = [undefined, ...parents].flatMap((parent) => revocationKeys(certificate, parent));
      this.#keys.set(certificate.fingerprint, keys);
    }
    const ended = new Set(lifted.flatMap((fingerprint) => this.#keysOf(fingerprint, known.get(fingerprint))));
    const earlier = new Map(remembered.map((source) => [source.name, this.#carry(source, ended)]));
    const fresh = observed.map((observation) =>
      this.#renew(observation, earlier.get(observation.name), ended),
    );
    const absent = [...earlier.values()].filter(
      ({ name }) => !observed.some((observation) => observation.name === name),
    );

    this.memory = [...fresh, ...absent]
      .filter(({ covers, revoked }) => covers === 'all' || covers.length + revoked.length > 0)
      .sort((a, b) => compareText(a.name, b.name));
    for (const source of this.memory) this.#index(source, absent.includes(source));
    const lists = this.memory.filter(({ covers }) => covers === 'all');
    this.sources.set(LISTS, {
      contract: 'C',
      horizon: Math.min(...lists.map(({ horizon }) => horizon)),
      evidence: evidenceOf(lists.map(({ name, evidence }) => `${name} ${evidence}`)),
    });
  }

  /** The sources that vouch for a certificate's status. */
  sourcesFor({ fingerprint }: Certificate): string[] {
    return [LISTS, ...(this.#coveredBy.get(fingerprint) ?? [])];
  }

  revocationOf(certificate: Certificate, parent?: Certificate): RecordValue | undefined {
    return revocationKeys(certificate, parent)
      .map((key) => this.#revocations.get(key))
      .find(Boolean);
  }

  #keysOf(fingerprint: string, certificate: Certificate | undefined): readonly string[] {
    return (
      this.#keys.get(fingerprint) ??
      (certificate ? revocationKeys(certificate) : [revocationKey.certificate(fingerprint)])
    );
  }

  #carry(source: SourceMemory, ended: ReadonlySet<string>): SourceMemory {
    const { at, horizon, retire } = this.#run;
    const kept =
      source.covers === 'all' ? 'all' : source.covers.filter((fingerprint) => this.#keys.has(fingerprint));
    return {
      ...source,
      horizon: Math.min(source.horizon, at + horizon),
      covers: retire.includes(source.name) ? [] : kept,
      revoked: source.revoked.filter(([key]) => !ended.has(key)),
    };
  }

  /** Why an observation may not extend its source's horizon, if it may not. */
  #shortfall(
    { watermark, provenWhole, covers, revoked }: Observation,
    earlier: SourceMemory,
  ): string | undefined {
    if (watermark < earlier.watermark) return 'is older than the edition seen before';
    if (provenWhole) return undefined;
    const inView = new Set([...this.#keys.values()].flat());
    const dropped = earlier.revoked.filter(([key]) => inView.has(key) && !revoked.has(key)).length;
    if (dropped > 0)
      return `lacks ${count(dropped, 'revocation')} that it had before (--lift ends one on purpose)`;
    const uncovered =
      covers === 'all' || earlier.covers === 'all'
        ? []
        : earlier.covers.filter((entry) => !covers.has(entry));
    return uncovered.length > 0
      ? `lacks ${count(uncovered.length, 'certificate')} that it listed before`
      : undefined;
  }

  #renew(
    observation: Observation,
    earlier: SourceMemory | undefined,
    ended: ReadonlySet<string>,
  ): SourceMemory {
    const { name, label, contract, covers } = observation;
    if ([...ended].some((key) => observation.revoked.has(key))) {
      this.#run.warn(`source "${name}" still lists a certificate that --lift names, so it stays revoked`);
    }
    const shortfall = earlier && this.#shortfall(observation, earlier);
    const { horizon, evidence, watermark } = shortfall ? earlier : observation;
    if (shortfall)
      this.#run.warn(`source "${name}" ${shortfall}; its horizon stays at ${formatTime(horizon)}`);

    const revoked = new Map([...observation.revoked, ...(earlier?.revoked ?? [])]);
    return {
      name,
      label,
      contract,
      horizon,
      evidence: name === OPERATOR ? evidenceOf(revoked.keys()) : evidence,
      watermark,
      covers:
        covers === 'all' || earlier?.covers === 'all'
          ? 'all'
          : [...new Set([...covers, ...(earlier?.covers ?? [])])],
      revoked: [...revoked],
    };
  }

  #index(
    { name, label, contract, horizon, evidence, covers, revoked }: SourceMemory,
    isAbsent: boolean,
  ): void {
    for (const [key, time] of revoked) {
      // Clients show only the day, and equal values are sent once.
      const since = time === null ? null : time - (time % DAY);
      if (!this.#revocations.has(key)) this.#revocations.set(key, { kind: 'revoked', since, by: label });
    }
    if (covers !== 'all' && covers.length === 0) return;
    if (isAbsent) {
      this.#run.warn(
        `source "${name}" is not in this run: its revocations stay, and so does its horizon, ` +
          `${formatTime(horizon)}. Give it again, or stop depending on it with --retire ${name}`,
      );
    }
    if (horizon < this.#run.at)
      this.#run.warn(`source "${name}" is stale, so clients will refuse the lineages that depend on it`);
    if (covers === 'all') return;
    this.sources.set(name, { contract, horizon, evidence });
    for (const fingerprint of covers)
      this.#coveredBy.set(fingerprint, [...(this.#coveredBy.get(fingerprint) ?? []), name]);
  }
}
