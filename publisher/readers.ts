import path from 'node:path';
import { type Certificate, groupBy } from '../certs/certificate.js';
import { isCa } from '../certs/extensions.js';
import { filesAt } from '../certs/files/items.js';
import { isPrecertificate } from '../certs/sct.js';
import { InputError, within } from '../shared/base/errors.js';
import { count } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { leafKey } from '../shared/leaves/key-set.js';
import type { Corpus } from './graph/corpus.js';
import type { ViewGraph } from './graph/view-graph.js';
import type { RunSettings } from './settings.js';
import { statusInRecords } from './sources/ccadb-records.js';
import { readCrl, readLeafCrl } from './sources/crl.js';
import { isDelta, isManifest, readFilters } from './sources/crlite-folder.js';
import { fetchedAt } from './sources/fetch-record.js';
import { describeSource } from './sources/kinds.js';
import { undated } from './sources/edition.js';
import { readStatusFiles, type StatusFile } from './sources/status-files.js';
import { appliesTo, type Given, type Statement } from './status/given.js';
import { describeSigner, isSignerFor } from './status/issuers.js';

// Interprets each kind of content in a status file, which depends on the flag: `--revoked` or `--leaf-status`.

/** The certificates that a run has read, and each view's graph of them. */
export interface Certificates {
  readonly corpus: Corpus;
  /** The certificates of `corpus`, and those given to `--revoked`, `--lift` and `--ocsp`, by fingerprint. */
  readonly known: ReadonlyMap<string, Certificate>;
  readonly graphs: ReadonlyMap<string, ViewGraph>;
}

interface ReadContext extends Certificates {
  readonly run: RunSettings;
  /** The view that the input is for, or undefined for every view. */
  readonly view: string | undefined;
}

type Flag = 'revoked' | 'leafStatus';
type Part<Kind> = StatusFile & { readonly kind: Kind };
type Reader<Kind> = (part: Part<Kind>, context: ReadContext) => Statement[];

const READERS: { readonly [Kind in StatusFile['kind']]: Record<Flag, Reader<Kind>> } = {
  list: { revoked: listOfCas, leafStatus: listOfLeaves },
  crl: { revoked: crlOfCas, leafStatus: crlOfLeaves },
  signers: { revoked: crlChain, leafStatus: crlChain },
  onecrl: { revoked: oneCrl, leafStatus: notForLeaves },
  ccadb: { revoked: recordsReport, leafStatus: notForLeaves },
  crlset: { revoked: crlSet, leafStatus: notForLeaves },
};

/** Makes an edition from a list of revoked leaves. It has no horizon, because it does not show that any leaf is good. */
function revokedLeaves(kind: 'leaf-operator' | 'leaf-crlset', keys: readonly string[]): Statement {
  return { kind: 'leaves', edition: { ...describeSource(kind), revoked: undated(keys) } };
}

function listOfCas({ entries }: Part<'list'>): Statement[] {
  return entries.map((entry) => ({ kind: 'list', ...entry }));
}

function listOfLeaves({ entries, file }: Part<'list'>, { known, run }: ReadContext): Statement[] {
  const inFile = entries.flatMap(({ certificate }) => certificate ?? []);
  const issuerNames = new Set(inFile.flatMap((each) => (each.isSelfIssued ? [] : each.issuer.key)));
  const keys = entries.flatMap(({ fingerprint, place, certificate = known.get(fingerprint) }) =>
    within(`${file}: ${place}`, () => {
      if (certificate && isPrecertificate(certificate))
        throw new InputError('it is a precertificate, which no server sends; give the final certificate');
      if (!certificate || !isCa(certificate)) return leafKey.certificate(fingerprint);
      if (!inFile.includes(certificate) || !issuerNames.has(certificate.subject.key))
        throw new InputError(`"${certificate.name}" is a CA; to revoke it, give it as --revoked`);
      run.warn(
        `${file}: ${place}: "${certificate.name}" is treated as the chain of a leaf in this file, and is not revoked`,
      );
      return [];
    }),
  );
  return [revokedLeaves('leaf-operator', keys)];
}

function crlOfCas({ der, file, place }: Part<'crl'>, { corpus, graphs, run }: ReadContext): Statement[] {
  const edition = within(`${file}: ${place}`, () => readCrl(der, corpus.known.values(), run));
  return [{ kind: 'crl', edition, signer: describeSigner(edition.issuers, [...graphs.values()]) }];
}

function crlOfLeaves(part: Part<'crl'>, { known, graphs, view, run }: ReadContext): Statement[] {
  const place = `${part.file}: ${part.place}`;
  const crl = within(place, () => readLeafCrl(part.der, known.values(), run));
  const signer = describeSigner(crl.issuers, [...graphs.values()]);
  const members = [...graphs].flatMap(([name, graph]) =>
    appliesTo(name, { view }) ? [...graph.values()] : [],
  );
  if (!members.some(({ certificate }) => isSignerFor(signer, certificate)))
    run.warn(`${place}: ${crl.about} matches no CA in its views; it will apply if that CA is added`);
  return [{ kind: 'leaves', edition: { ...crl, signer } }];
}

function crlChain({ entries, file }: Part<'signers'>, { run }: ReadContext): Statement[] {
  for (const { place, certificate } of entries)
    run.warn(
      `${file}: ${place}: "${certificate.name}" is treated as the chain of a CRL in this file, and is not ` +
        'revoked; to revoke it, give it to --revoked in a file of its own',
    );
  return [];
}

function oneCrl({ list, file }: Part<'onecrl'>): Statement[] {
  return [{ kind: 'onecrl', ...list, fetched: fetchedAt(file) }];
}

function recordsReport({ table, file }: Part<'ccadb'>, { corpus }: ReadContext): Statement[] {
  const status = within(file, () => statusInRecords(table, corpus.known));
  return [{ kind: 'ccadb', ...status, fetched: fetchedAt(file) }];
}

function crlSet({ set, file }: Part<'crlset'>, { run }: ReadContext): Statement[] {
  if (set.notAfter < run.at)
    run.warn(
      `${file}: this CRLSet expired at ${formatTime(set.notAfter)}; its revocations count, but it renews no horizon`,
    );
  return [{ kind: 'crlset', ...set }, revokedLeaves('leaf-crlset', set.leafKeys)];
}

function notForLeaves({ file }: StatusFile): never {
  throw new InputError(`${file}: it lists CAs; give it as --revoked`);
}

function crliteManifest(file: string, folder: readonly string[], { run, view }: ReadContext): Given {
  const { generatedAt, entries, filters } = readFilters(file, run.at);
  const listed = new Set([path.basename(file), ...entries.map(({ filename }) => filename)]);
  const unlisted = folder.filter((other) => !listed.has(path.basename(other)));
  if (unlisted.length > 0)
    run.warn(
      `${file}: ignored ${count(unlisted.length, 'file')} that this manifest does not list, such as ${unlisted[0]}`,
    );
  const hasFullFilter = !isDelta(entries[0]!);
  if (!hasFullFilter)
    run.warn(
      `${file}: the manifest begins with a delta, so leaves revoked before that delta count as good; list the full filter first`,
    );
  const horizon = Math.min(run.at, generatedAt) + run.horizon;
  const edition = { ...describeSource('leaf-crlite'), horizon, watermark: generatedAt, revoked: undated([]) };
  return { kind: 'leaves', file, view, edition: { ...edition, filters, hasFullFilter } };
}

/** Checks one part of a status file, and returns what it says under the flag that it was given to. */
export function readPart<Kind extends StatusFile['kind']>(
  part: Part<Kind>,
  flag: Flag,
  context: ReadContext,
): Given[] {
  const read: Reader<Kind> = READERS[part.kind][flag];
  return read(part, context).map((statement) => ({ ...statement, file: part.file, view: context.view }));
}

/** Reads one `--leaf-status` path. In a folder with a CRLite manifest, only the files that it lists are read. */
export function readLeafStatus(location: string, context: ReadContext): Given[] {
  context.run.progress(`reading leaf status from ${location}`);
  return [...groupBy(filesAt(location), (file) => path.dirname(file)).values()].flatMap((folder) => {
    const manifests = folder.filter(isManifest);
    if (manifests.length > 0) return manifests.map((file) => crliteManifest(file, folder, context));
    const parts = folder.flatMap((file) => readStatusFiles(file, context.run));
    return parts.flatMap((part) => readPart(part, 'leafStatus', context));
  });
}
