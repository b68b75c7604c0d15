import path from 'node:path';
import { type Certificate, groupBy } from '../certs/certificate.js';
import { isCa } from '../certs/extensions.js';
import { filesAt } from '../certs/files/items.js';
import { isPrecertificate } from '../certs/sct.js';
import { InputError, within } from '../shared/base/errors.js';
import { count } from '../shared/base/text.js';
import { leafKey } from '../shared/leaves/key-set.js';
import type { ViewGraph } from './graph/view-graph.js';
import type { RunSettings } from './settings.js';
import { describeCrl, readLeafCrl } from './sources/crl.js';
import { isDelta, isManifest, readFilters } from './sources/crlite-folder.js';
import type { CrlSet } from './sources/crlset.js';
import type { ListEntry } from './sources/fingerprint-list.js';
import { readStatusFiles, signerNote, type StatusFile } from './sources/status-files.js';
import type { Given } from './status/given.js';
import { describeSigner, isSpokenFor } from './status/issuers.js';
import { CRLITE, CRLSET_LEAVES, type LeafEdition } from './status/leaf-edition.js';

interface LeafReading {
  readonly known: ReadonlyMap<string, Certificate>;
  /** Of every view of the run, and of those that the input is for. */
  readonly graphs: readonly ViewGraph[];
  readonly reach: readonly ViewGraph[];
  readonly run: RunSettings;
}

/** A CRLSet revokes leaves as it does CAs, and vouches for none. */
export function leavesInCrlSet({ leafKeys }: CrlSet): LeafEdition {
  return { name: CRLSET_LEAVES, label: 'CRLSet', about: "Chrome's CRLSet", kind: 'list', keys: leafKeys };
}

function fromManifest(
  file: string,
  beside: readonly string[],
  { at, horizon, warn }: RunSettings,
): LeafEdition {
  const { generatedAt, entries, filters } = readFilters(file, at);
  const listed = new Set([path.basename(file), ...entries.map(({ filename }) => filename)]);
  const unlisted = beside.filter((other) => !listed.has(path.basename(other)));
  if (unlisted.length > 0)
    warn(
      `${file}: passed over ${count(unlisted.length, 'file')} beside it that it does not list, such as ${unlisted[0]}`,
    );
  const beginsInFull = !isDelta(entries[0]!);
  if (!beginsInFull)
    warn(`${file}: it begins with a delta, so a leaf that was revoked before that one reads as good`);
  return {
    name: CRLITE,
    label: 'CRLite',
    about: 'CRLite',
    kind: 'filters',
    fresh: { since: generatedAt, horizon: Math.min(at, generatedAt) + horizon },
    filters: { contents: filters, beginsInFull },
  };
}

function fromCrl(der: Buffer, place: string, { known, graphs, reach, run }: LeafReading): LeafEdition {
  const crl = within(place, () => readLeafCrl(der, known.values(), run.at));
  const { name, about, horizon } = describeCrl(crl, run);
  const signer = describeSigner(crl.issuers, graphs);
  if (!reach.some((graph) => [...graph.values()].some(({ certificate }) => isSpokenFor(signer, certificate))))
    run.warn(`${place}: ${about} is of no CA in a view that it is for, and is kept in case one comes`);
  return {
    name: `leaf-${name}`,
    label: "its issuer's CRL",
    about,
    kind: 'crl',
    fresh: horizon === undefined ? undefined : { since: crl.thisUpdate, horizon },
    keys: crl.keys,
    crl: { signer, points: crl.points, holds: crl.holds, released: crl.released },
  };
}

function fromList(entries: readonly ListEntry[], file: string, { known, run }: LeafReading): LeafEdition {
  const given = entries.flatMap(({ certificate }) => certificate ?? []);
  const issuerNames = new Set(given.flatMap((each) => (each.isSelfIssued ? [] : each.issuer.key)));
  const keys = entries.flatMap(({ fingerprint, place, certificate = known.get(fingerprint) }) =>
    within(`${file}: ${place}`, () => {
      if (certificate && isPrecertificate(certificate))
        throw new InputError('it is a precertificate, which no server sends; give the certificate itself');
      if (!certificate || !isCa(certificate)) return leafKey.certificate(fingerprint);
      if (!given.includes(certificate) || !issuerNames.has(certificate.subject.key))
        throw new InputError(`"${certificate.name}" is a CA; to revoke it, give it as --revoked`);
      run.warn(
        `${file}: ${place}: "${certificate.name}" is taken for the chain of a leaf beside it, and is not revoked`,
      );
      return [];
    }),
  );
  const label = "the publisher's own list";
  return { name: 'leaf-operator', label, about: label, kind: 'list', keys };
}

function fromPart(part: StatusFile, reading: LeafReading): LeafEdition[] {
  const { file } = part;
  if (part.kind === 'list') return [fromList(part.entries, file, reading)];
  if (part.kind === 'crl') return [fromCrl(part.der, `${file}: ${part.place}`, reading)];
  if (part.kind !== 'signers') throw new InputError(`${file}: it lists CAs; give it as --revoked`);
  for (const entry of part.entries) reading.run.warn(signerNote(file, entry));
  return [];
}

function editionsAt(location: string, reading: LeafReading): [file: string, LeafEdition][] {
  return [...groupBy(filesAt(location), (file) => path.dirname(file)).values()].flatMap((files) => {
    const manifests = files.filter(isManifest);
    if (manifests.length > 0)
      return manifests.map((file): [string, LeafEdition] => [file, fromManifest(file, files, reading.run)]);
    const parts = files.flatMap((file) => readStatusFiles(file, reading.run));
    return parts.flatMap((part) =>
      fromPart(part, reading).map((edition): [string, LeafEdition] => [part.file, edition]),
    );
  });
}

/** CRLite folders, CRLs, certificates and fingerprints, told apart by content. */
export function readLeafInputs(
  known: ReadonlyMap<string, Certificate>,
  graphs: ReadonlyMap<string, ViewGraph>,
  run: RunSettings,
): Given[] {
  return run.leafStatus.flatMap(({ view, location }) => {
    run.progress(`reading leaf status from ${location}`);
    const all = [...graphs.values()];
    const reading = { known, graphs: all, reach: view === undefined ? all : [graphs.get(view)!], run };
    return editionsAt(location, reading).map(([file, edition]): Given => ({
      kind: 'leaves',
      file,
      view,
      edition,
    }));
  });
}
