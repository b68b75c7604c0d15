import path from 'node:path';
import { InputError } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import { leafKey } from '../../shared/leaves/key-set.js';
import type { LeafFile } from '../../shared/leaves/listing.js';
import { type Given, type LeafEdition, type LeafFileStore, type MergeContext, ofKind } from './given.js';
import { issuerAmong, mergeSigners } from './issuers.js';
import { keysIn, listedBy, withKeys } from './leaf-sets.js';
import { type SourceRules, type UpdatedSources, updateSources } from './lifecycle.js';
import type { LeafMemory } from './memory.js';

/** What to tell the operator after merging leaf status. */
interface Findings {
  /** The fingerprints given to `--lift` that some source had listed. */
  readonly lifted: Set<string>;
  readonly warnings: string[];
}

export type MergedLeaves = UpdatedSources<LeafMemory> & Findings;

function without(files: readonly LeafFile[], others: readonly LeafFile[]): LeafFile[] {
  return files.filter(({ digest }) => !others.some((other) => other.digest === digest));
}

/** Only `--lift` ends a revocation, so the operator must be told of each hold that a CA has released. */
function holdWarnings(source: LeafMemory, released: readonly string[], store: LeafFileStore): string[] {
  if (released.length === 0) return [];
  const isListed = listedBy(source, store);
  const refused = released.filter((serial) => isListed(leafKey.serial(serial)));
  if (refused.length === 0) return [];
  return [
    `${source.about} has released its hold on ${count(refused.length, 'leaf', 'leaves')} (serial number ${refused.slice(0, 8).join(', ')}), ` +
      'which clients still refuse; to end that, give each certificate to --lift',
  ];
}

/** The lifecycle of a source of leaf status. `lifts` are the fingerprints given to `--lift`. */
function leafRules(
  lifts: readonly string[],
  { known, store }: MergeContext,
  findings: Findings,
): SourceRules<LeafMemory, LeafEdition> {
  // The files of this run's one CRLite edition. `addRevocations` sets this.
  let filters: LeafFile[] = [];
  return {
    create({ name, label, about, listedAs: kind }) {
      return { name, label, about, kind, horizon: null, watermark: 0, files: [], lifted: [], holds: [] };
    },
    wasRenewed: ({ horizon }) => horizon !== null,

    // A source's files never change, so a lift is stored beside them, as a lookup key that clients must ignore.
    lift(source, edition) {
      if (lifts.length === 0) return source;
      const wasListed = listedBy({ ...source, lifted: [] }, store);
      const lifted = new Set(source.lifted);
      for (const fingerprint of lifts) {
        const leaf = known.get(fingerprint);
        const issuer = leaf && issuerAmong(known.values(), leaf);
        const keys = leaf ? keysIn(source, leaf, issuer) : [leafKey.certificate(fingerprint)];
        for (const key of keys.filter(wasListed)) {
          lifted.add(key);
          findings.lifted.add(fingerprint);
          if (edition?.revoked.has(key))
            findings.warnings.push(
              `${source.about} still lists ${fingerprint}, so it stays revoked despite --lift`,
            );
        }
      }
      return { ...source, lifted: [...lifted] };
    },

    // An older CRL still revokes. Older CRLite filters are ignored, since newer filters include their revocations.
    addRevocations(source, edition, isOlder) {
      switch (edition.kind) {
        case 'leaf-operator':
        case 'leaf-crlset':
          return withKeys(source, edition.revoked, store);
        case 'leaf-crl': {
          const [signer] = mergeSigners([source.signer ?? [], edition.signer].flat());
          const points = edition.points && [...edition.points];
          return { ...withKeys(source, edition.revoked, store), signer, points };
        }
        case 'leaf-crlite':
          if (isOlder) return source;
          filters = edition.filters.map((content) => store.add(content));
          return { ...source, files: [...source.files, ...without(filters, source.files)] };
      }
    },

    // A CRL is signed, so it is complete. A CRLite folder must have every earlier file, or a new full filter.
    missingFrom(edition, source) {
      if (edition.kind !== 'leaf-crlite') return undefined;
      const hasNewFullFilter = edition.hasFullFilter && without(filters.slice(0, 1), source.files).length > 0;
      const lost = without(source.files, filters).length;
      if (hasNewFullFilter || lost === 0) return undefined;
      return `is missing ${count(lost, 'file')} that it had before, and has no new full filter`;
    },

    renew(source, edition) {
      if (edition.kind === 'leaf-crlite') return { ...source, files: filters };
      const released = source.holds.filter((serial) => !edition.revoked.has(leafKey.serial(serial)));
      findings.warnings.push(...holdWarnings(source, released, store));
      return { ...source, holds: edition.kind === 'leaf-crl' ? [...edition.holds] : [] };
    },
    // Unlike a CA, a leaf gets no coverage and no horizon from an edition that was not accepted.
    decline: (source) => source,

    // A retired source keeps its revocations. CRLite's files are large, so retiring it a second time drops them.
    retire(source) {
      if (source.kind === 'filters') {
        if (source.horizon === null) return undefined;
        findings.warnings.push(
          `${source.about} is retired, but clients still fetch its files and enforce their revocations; ` +
            `to drop the files too, give --retire ${source.name} in another run`,
        );
      }
      return { ...source, horizon: null, watermark: 0 };
    },
    // This must be false, or a run that leaves out a retired CRLite folder would drop its files.
    retiresWhenAbsent: false,
  };
}

/** Adds a run's leaf status to the remembered sources. */
export function mergeLeaves(
  earlier: readonly LeafMemory[],
  given: readonly Given[],
  context: MergeContext,
): MergedLeaves {
  const inputs = ofKind(given, 'leaves');
  const [one, another] = new Set(
    inputs.flatMap(({ edition, file }) => (edition.kind === 'leaf-crlite' ? path.resolve(file) : [])),
  );
  if (another)
    throw new InputError(`${one} and ${another} are both CRLite manifests; give each view only one`);
  const editions = inputs.map(({ edition }) => edition);
  const lifts = ofKind(given, 'lift').map(({ fingerprint }) => fingerprint);
  const findings: Findings = { lifted: new Set(), warnings: [] };
  const updated = updateSources(earlier, editions, context.retire, leafRules(lifts, context, findings));
  // A delta CRL is a source of its own, and can release a hold that another CRL of its signer listed.
  for (const crl of editions.filter((edition) => edition.kind === 'leaf-crl'))
    for (const source of updated.sources.filter(({ signer }) => signer?.authority === crl.signer.authority))
      findings.warnings.push(...holdWarnings(source, crl.released, context.store));
  return { ...updated, ...findings };
}
