import { type Certificate, groupBy } from '../../certs/certificate.js';
import { InputError, UpdateError, within } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import type { Corpus } from '../graph/corpus.js';
import type { ViewGraph, ViewMember } from '../graph/view-graph.js';
import type { RunSettings, ScopedPath } from '../settings.js';
import { statusInRecords } from '../sources/ccadb-records.js';
import { type Crl, observeCrl, readCrl } from '../sources/crl.js';
import { fetchedAt } from '../sources/fetch-record.js';
import { evidenceOf, type Observation, revocationKey, type Revocations } from '../sources/observation.js';
import { askOcsp, newQuestion, responderOf, unanswered } from '../sources/ocsp.js';
import { readFingerprints, readStatusFiles, type StatusFile } from '../sources/status-files.js';

export const OPERATOR = 'operator';

function inView<T>(items: readonly (ScopedPath & { readonly found: readonly T[] })[], view: string): T[] {
  return items.flatMap((item) => ((item.view ?? view) === view ? item.found : []));
}

function merged(lists: readonly Revocations[]): Revocations {
  return new Map(lists.flatMap((list) => [...list]));
}

/** Reads the status sources of a run once, and says what they show for each view. */
export class SourceObserver {
  readonly #run: RunSettings;
  readonly #corpus: Corpus;
  readonly #files: readonly (ScopedPath & { found: StatusFile[] })[];
  readonly #lifts: readonly (ScopedPath & { found: string[] })[];
  readonly #crls = new Map<StatusFile, Crl>();
  readonly #toAsk: ReadonlySet<string>;
  readonly #answers = new Map<string, Observation>();

  constructor(run: RunSettings, corpus: Corpus) {
    this.#run = run;
    this.#corpus = corpus;
    this.#files = run.revoked.map((scope) => ({ ...scope, found: readStatusFiles(scope.location, run) }));
    this.#lifts = run.lift.map((scope) => ({ ...scope, found: readFingerprints(scope.location, run) }));
    this.#toAsk = new Set(run.ocsp.flatMap((location) => readFingerprints(location, run)));

    for (const status of this.#files.flatMap(({ found }) => found)) {
      if (status.kind === 'crl') {
        this.#crls.set(
          status,
          within(status.file, () => readCrl(status.der, corpus.known.values(), run.at)),
        );
      }
      const strangers =
        status.kind === 'list' ? status.fingerprints.filter((entry) => !corpus.known.has(entry)) : [];
      if (strangers.length > 0) {
        run.warn(
          `${status.file}: no CA of this run matches ${count(strangers.length, 'entry', 'entries')}, kept in case one comes`,
        );
      }
    }
  }

  lifted(view: string): string[] {
    return inView(this.#lifts, view);
  }

  /** Certificates named for OCSP that no view has asked about. */
  get unasked(): string[] {
    return [...this.#toAsk].filter((fingerprint) => !this.#answers.has(fingerprint));
  }

  async observe(view: string, graph: ViewGraph): Promise<Observation[]> {
    const files = [...inView(this.#files, view), ...this.#corpus.stores.get(view)!.reports];
    const members = [...graph.values()];
    return [
      this.#operatorList(files),
      ...this.#oneCrl(files),
      ...this.#records(files, members),
      ...this.#crlsOf(files, members),
      ...(await this.#ocsp(members)),
    ];
  }

  /** A list with no date or signature is as fresh as its download, or else as the operator's word. */
  #undated(files: readonly StatusFile[]): Pick<Observation, 'horizon' | 'provenWhole'> {
    const fetched = files.map(({ file }) => fetchedAt(file));
    const asOf = Math.min(this.#run.at, ...fetched.map((time) => time ?? Infinity));
    return { horizon: asOf + this.#run.horizon, provenWhole: !fetched.includes(undefined) };
  }

  #operatorList(files: readonly StatusFile[]): Observation {
    const { at, horizon } = this.#run;
    const fingerprints = files.flatMap((status) => (status.kind === 'list' ? status.fingerprints : []));
    return {
      name: OPERATOR,
      label: "the publisher's own list",
      contract: 'C',
      horizon: at + horizon,
      evidence: evidenceOf([]),
      watermark: 0,
      provenWhole: true,
      covers: 'all',
      revoked: new Map(fingerprints.map((fingerprint) => [revocationKey.certificate(fingerprint), at])),
    };
  }

  #oneCrl(all: readonly StatusFile[]): Observation[] {
    const files = all.filter((status) => status.kind === 'onecrl');
    if (files.length === 0) return [];
    const revoked = merged(files.map(({ list }) => list.revoked));
    const watermark = Math.max(...files.map(({ list }) => list.newest));
    const evidence = evidenceOf(revoked.keys());
    return [
      {
        name: 'onecrl',
        label: 'OneCRL',
        contract: 'C',
        ...this.#undated(files),
        evidence,
        watermark,
        covers: 'all',
        revoked,
      },
    ];
  }

  #records(all: readonly StatusFile[], members: readonly ViewMember[]): Observation[] {
    const files = all.filter((status) => status.kind === 'ccadb');
    if (files.length === 0) return [];
    const own = new Map(members.map(({ certificate }) => [certificate.fingerprint, certificate]));
    const parts = files.map(({ file, table }) =>
      within(file, () => statusInRecords(table, own, this.#corpus.known)),
    );
    const revoked = merged(parts.map((part) => part.revoked));
    const covers = new Set(parts.flatMap((part) => [...part.covers]));
    const evidence = evidenceOf([...covers, ...revoked.keys()]);
    return [
      {
        name: 'ccadb',
        label: 'CCADB',
        contract: 'F',
        ...this.#undated(files),
        evidence,
        watermark: 0,
        covers,
        revoked,
      },
    ];
  }

  #crlsOf(files: readonly StatusFile[], members: readonly ViewMember[]): Observation[] {
    const observations = files.flatMap((status) => {
      const crl = this.#crls.get(status);
      if (!crl) return [];
      const issued = members.filter(({ parents }) =>
        parents.some(({ entity }) => entity === crl.issuer.entity),
      );
      return observeCrl(
        crl,
        issued.map(({ certificate }) => certificate),
        this.#run,
      );
    });
    // Of several editions of one CRL, all revoke and the newest sets the horizon.
    return [...groupBy(observations, ({ name }) => name).values()].map((editions) => ({
      ...editions.reduce((a, b) => (b.watermark > a.watermark ? b : a)),
      revoked: merged(editions.map(({ revoked }) => revoked)),
    }));
  }

  async #ocsp(members: readonly ViewMember[]): Promise<Observation[]> {
    const observations: Observation[] = [];
    for (const { certificate, parents } of members) {
      if (!parents[0] || !this.#toAsk.has(certificate.fingerprint)) continue;
      const answer = this.#answers.get(certificate.fingerprint) ?? (await this.#ask(certificate, parents[0]));
      this.#answers.set(certificate.fingerprint, answer);
      observations.push(answer);
    }
    return observations;
  }

  /** A responder that is down must not hold back the other sources' revocations. */
  async #ask(certificate: Certificate, issuer: Certificate): Promise<Observation> {
    const responder = this.#run.ocspUrl ?? responderOf(certificate);
    if (!responder)
      throw new InputError(`"${certificate.name}" names no OCSP responder; give one with --ocsp-url`);
    this.#run.progress(`asking OCSP about "${certificate.name}"`);
    try {
      return await askOcsp(newQuestion(certificate, issuer), responder, this.#run);
    } catch (error) {
      if (!(error instanceof InputError || error instanceof UpdateError)) throw error;
      this.#run.warn(`no sound OCSP answer for "${certificate.name}": ${error.message}`);
      return unanswered(certificate);
    }
  }
}
