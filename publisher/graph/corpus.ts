import { type Certificate, distinct } from '../../certs/certificate.js';
import { readCertificates } from '../../certs/files/certificates.js';
import { IssuerGraph, unfitAsIntermediate } from '../../certs/issuer-graph.js';
import { InputError } from '../../shared/base/errors.js';
import { count, grouped } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import type { RunSettings } from '../settings.js';
import { isFullyDistrusted, readRootStore, type RootStore } from '../sources/root-store.js';
import { checkForServerCertificates } from './server-roots.js';
import { buildViewGraph, type ViewGraph } from './view-graph.js';

const PROGRESS_STEP = 2000;

/** A certificate that is on no lineage of a view, and why. */
export interface UnusedCertificate {
  readonly reason: string;
  /** The certificate's fingerprint and name, or its place in a file if it does not parse. */
  readonly certificate: string;
}

/** An `UnusedCertificate` that is not formatted yet, because most runs never print the list. */
export interface LeftOutCertificate {
  readonly reason: string;
  readonly what: Certificate | string;
}

export function describeUnused({ reason, what }: LeftOutCertificate): UnusedCertificate {
  return { reason, certificate: typeof what === 'string' ? what : `${what.fingerprint} ${what.name}` };
}

/** All the certificates of one run, shared by its views. */
export class Corpus {
  /** Every certificate that parses, by fingerprint. */
  readonly known = new Map<string, Certificate>();
  readonly stores = new Map<string, RootStore>();
  readonly #unreadable: LeftOutCertificate[] = [];
  readonly #unfit = new Map<Certificate, string>();
  readonly #issuers: IssuerGraph;

  constructor({ views, certs, passphrase, at, progress, warn }: RunSettings) {
    const add = (certificate: Certificate): void => {
      if (!this.known.has(certificate.fingerprint)) this.known.set(certificate.fingerprint, certificate);
    };
    const onUnusable = (certificate: string, inReport?: boolean): void => {
      this.#unreadable.push({ reason: 'does not parse', what: certificate });
      // CCADB's reports always have a few malformed rows. The operator cannot fix them, so do not warn.
      (inReport ? progress : warn)(`left out ${certificate}`);
    };
    for (const location of certs) {
      progress(`reading certificates from ${location}`);
      readCertificates(location, { passphrase, onSkip: warn, onUnusable }).forEach(add);
    }
    // Read every root store before adding any root to `known`, so that the order of the views cannot matter.
    const storeOptions = { passphrase, onSkip: warn, warn, at, known: this.known };
    for (const [view, roots] of views) this.stores.set(view, readRootStore(view, roots, storeOptions));
    for (const { anchors } of this.stores.values()) for (const { certificate } of anchors) add(certificate);

    const fit = [...this.known.values()].filter((certificate) => {
      const reason = unfitAsIntermediate(certificate, at);
      if (reason) this.#unfit.set(certificate, reason);
      return !reason;
    });
    progress(
      `${count(this.size, 'distinct certificate')}, of which ${grouped(fit.length)} are valid TLS CAs`,
    );
    let signatures = 0;
    this.#issuers = new IssuerGraph(fit, () => {
      if (++signatures % PROGRESS_STEP === 0) progress(`checked ${count(signatures, 'signature')}`);
    });
  }

  get size(): number {
    return this.known.size + this.#unreadable.length;
  }

  graphOf(view: string, { at, warn }: RunSettings): Promise<ViewGraph> {
    const store = this.stores.get(view)!;
    const listed = store.anchors.map(({ certificate }) => this.known.get(certificate.fingerprint)!);
    const roots = distinct(listed).filter((root) => root.isValidAt(at));
    if (roots.length === 0)
      throw new InputError(`view "${view}": none of its roots is valid at ${formatTime(at)}`);
    const enabled = roots.filter((root) => !isFullyDistrusted(store, root));
    checkForServerCertificates(view, enabled, at, warn);
    return buildViewGraph(roots, this.#issuers);
  }

  /** Lists every certificate that is not in `graph`, with the reason. */
  unusedBy(graph: ViewGraph): LeftOutCertificate[] {
    const used = new Set<string>();
    const issued = new Set<Certificate>();
    const subjects = new Set<string>();
    for (const { certificate } of graph.values()) {
      used.add(certificate.fingerprint);
      subjects.add(certificate.subject.key);
      for (const child of this.#issuers.issuedBy(certificate)) issued.add(child);
    }
    const reasonFor = (certificate: Certificate): string => {
      if (issued.has(certificate)) return 'only on paths that loop or are too long';
      if (certificate.isSelfIssued) return 'self-issued, and not a root of this view';
      if (subjects.has(certificate.issuer.key)) return "signature does not verify under its issuer's key";
      return 'no path to a root of this view';
    };
    const unused = [...this.known.values()].filter(({ fingerprint }) => !used.has(fingerprint));
    return this.#unreadable.concat(
      unused.map((what) => ({ reason: this.#unfit.get(what) ?? reasonFor(what), what })),
    );
  }
}
