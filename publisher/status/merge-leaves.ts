import path from 'node:path';
import { type Certificate, groupBy } from '../../certs/certificate.js';
import { InputError } from '../../shared/base/errors.js';
import { compareText, count } from '../../shared/base/text.js';
import { leafKey } from '../../shared/leaves/key-set.js';
import type { LeafFile } from '../../shared/leaves/listing.js';
import { type Given, ofKind } from './given.js';
import { mergeSigners } from './issuers.js';
import type { LeafEdition, LeafFileStore } from './leaf-edition.js';
import { keysIn, listedBy, withKeys } from './leaf-sets.js';
import { type LeafMemory, OLDER } from './memory.js';

export interface LeafContext {
  readonly retire: readonly string[];
  readonly known: ReadonlyMap<string, Certificate>;
  readonly store: LeafFileStore;
}

export interface MergedLeaves {
  readonly sources: LeafMemory[];
  /** By source: why its horizon did not move, or null if it was not in this run at all. */
  readonly held: ReadonlyMap<string, string | null>;
  /** The fingerprints of `--lift` that named something that was listed. */
  readonly lifted: ReadonlySet<string>;
  /** What else the operator should hear. */
  readonly notes: readonly string[];
}

/** A source after one edition. */
interface Step {
  readonly source: LeafMemory;
  readonly problem?: string | undefined;
}

function firstOf({ name, label, about, kind }: LeafEdition): LeafMemory {
  return { name, label, about, kind, horizon: null, watermark: 0, files: [], lifted: [], holds: [] };
}

function renewed(source: LeafMemory, { fresh }: LeafEdition): LeafMemory {
  return fresh ? { ...source, horizon: fresh.horizon, watermark: fresh.since } : source;
}

/** A new full filter takes the place of all files. Anything else must hold all that came before it. */
function takeFilters(earlier: LeafMemory, edition: LeafEdition, store: LeafFileStore): Step {
  if (edition.fresh!.since < earlier.watermark) return { source: earlier, problem: OLDER };
  const files = edition.filters!.contents.map((content) => store.add(content));
  const without = (some: readonly LeafFile[], others: readonly LeafFile[]): LeafFile[] =>
    some.filter(({ digest }) => !others.some((other) => other.digest === digest));
  const isNewBase = edition.filters!.beginsInFull && without([files[0]!], earlier.files).length > 0;
  const lost = isNewBase || earlier.horizon === null ? [] : without(earlier.files, files);
  if (lost.length === 0) return { source: { ...renewed(earlier, edition), files } };
  return {
    source: { ...earlier, files: [...earlier.files, ...without(files, earlier.files)] },
    problem: `lacks ${count(lost.length, 'file')} that it had before, and has no new full filter`,
  };
}

/** Revocations only accumulate, also from an older edition. */
function takeKeys(
  earlier: LeafMemory,
  edition: LeafEdition,
  keys: ReadonlySet<string>,
  store: LeafFileStore,
): Step {
  const { crl, fresh } = edition;
  const source = {
    ...withKeys(earlier, keys, store),
    ...(crl && {
      signer: mergeSigners([earlier.signer ?? [], crl.signer].flat())[0]!,
      points: crl.points && [...crl.points],
    }),
  };
  if (fresh && fresh.since < earlier.watermark) return { source, problem: OLDER };
  return { source: renewed({ ...source, holds: fresh && crl ? [...crl.holds] : [] }, edition) };
}

/** The keys of a source that each `--lift` names. */
function liftsIn(
  source: LeafMemory,
  lifts: readonly { readonly fingerprint: string }[],
  { known, store }: LeafContext,
): [fingerprint: string, key: string][] {
  if (lifts.length === 0) return [];
  const lists = listedBy({ ...source, lifted: [] }, store);
  return lifts.flatMap(({ fingerprint }) => {
    const certificate = known.get(fingerprint);
    const isIssuer = (other: Certificate): boolean =>
      other.subject.key === certificate!.issuer.key && certificate!.isSignedBy(other);
    const keys = certificate
      ? keysIn(source, certificate, [...known.values()].find(isIssuer))
      : [leafKey.certificate(fingerprint)];
    return keys.filter(lists).map((key): [string, string] => [fingerprint, key]);
  });
}

function holdsOver(serials: readonly string[], about: string): string {
  return (
    `${about} has ended its hold on ${count(serials.length, 'leaf', 'leaves')} (serial number ${serials.slice(0, 8).join(', ')}), ` +
    'which clients go on refusing; end that by giving --lift the certificate'
  );
}

class LeafMerger implements MergedLeaves {
  readonly sources: LeafMemory[] = [];
  readonly held = new Map<string, string | null>();
  readonly lifted = new Set<string>();
  readonly notes: string[] = [];
  readonly #context: LeafContext;
  readonly #lifts: readonly { readonly fingerprint: string }[];

  constructor(given: readonly Given[], context: LeafContext) {
    this.#context = context;
    this.#lifts = ofKind(given, 'lift');
  }

  /** `editions` are oldest first. */
  merge(earlier: LeafMemory, editions: readonly LeafEdition[]): void {
    const { name, about, kind } = earlier;
    const { store, retire } = this.#context;
    const keys = new Set(editions.flatMap((edition) => edition.keys ?? []));
    const lifts = liftsIn(earlier, this.#lifts, this.#context);
    let step: Step = {
      source: { ...earlier, lifted: [...new Set([...earlier.lifted, ...lifts.map(([, key]) => key)])] },
    };
    const newest = editions.at(-1);
    if (newest)
      step =
        kind === 'filters' ? takeFilters(earlier, newest, store) : takeKeys(step.source, newest, keys, store);
    const { source, problem } = step;
    if (problem || !newest) this.held.set(name, problem ?? null);

    for (const [fingerprint, key] of lifts) {
      this.lifted.add(fingerprint);
      if (keys.has(key))
        this.notes.push(`${about} still lists ${fingerprint}, which --lift names, so it stays revoked`);
    }
    const over =
      source.holds === earlier.holds
        ? []
        : earlier.holds.filter((serial) => !keys.has(leafKey.serial(serial)));
    this.noteReleased(source, over);

    if (!retire.includes(name)) this.sources.push(source);
    else if (kind !== 'filters' || source.horizon !== null) this.#retire(source);
  }

  noteReleased(source: LeafMemory, serials: readonly string[]): void {
    if (serials.length === 0) return;
    const lists = listedBy(source, this.#context.store);
    const refused = serials.filter((serial) => lists(leafKey.serial(serial)));
    if (refused.length > 0) this.notes.push(holdsOver(refused, source.about));
  }

  #retire(source: LeafMemory): void {
    this.sources.push({ ...source, horizon: null, watermark: 0 });
    if (source.kind === 'filters')
      this.notes.push(
        `${source.about} is retired, and clients still fetch its files for their revocations; a second --retire ${source.name} drops those`,
      );
  }
}

/** What a memory holds of leaves once it has heard `given`. */
export function mergeLeaves(
  earlier: readonly LeafMemory[],
  given: readonly Given[],
  context: LeafContext,
): MergedLeaves {
  const inputs = ofKind(given, 'leaves');
  const [one, another] = new Set(
    inputs.flatMap(({ edition, file }) => (edition.kind === 'filters' ? path.resolve(file) : [])),
  );
  if (another) throw new InputError(`${one} and ${another} are both CRLite manifests, and a view takes one`);
  const editions = inputs
    .map(({ edition }) => edition)
    .sort((a, b) => (a.fresh?.since ?? 0) - (b.fresh?.since ?? 0));
  const byName = groupBy(editions, ({ name }) => name);
  const sources = new Map([...editions.map(firstOf), ...earlier].map((source) => [source.name, source]));
  const merger = new LeafMerger(given, context);
  for (const source of [...sources.values()].sort((a, b) => compareText(a.name, b.name)))
    merger.merge(source, byName.get(source.name) ?? []);
  for (const { crl } of editions)
    for (const source of merger.sources)
      if (crl && source.signer?.authority === crl.signer.authority) merger.noteReleased(source, crl.released);
  return merger;
}
