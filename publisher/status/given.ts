import { type Certificate, groupBy } from '../../certs/certificate.js';
import type { RecordsStatus } from '../sources/ccadb-records.js';
import { type Crl, observeCrl } from '../sources/crl.js';
import type { CrlSet } from '../sources/crlset.js';
import type { ListEntry } from '../sources/fingerprint-list.js';
import { key } from '../sources/keys.js';
import {
  evidenceOf,
  isMisdated,
  type Observation,
  type Revocations,
  type RunClock,
} from '../sources/observation.js';
import type { OneCrl } from '../sources/onecrl.js';
import { type Policy, policyFor } from '../sources/policy.js';
import type { LeafEdition } from './leaf-edition.js';
import { type CrlSigner, OPERATOR } from './memory.js';

interface Download {
  /** When `fetch-sources` downloaded it, if it did. */
  readonly fetched: number | undefined;
}

/** One input that tells of status, read and checked. */
export type Given = {
  readonly file: string;
  /** Undefined for every view. */
  readonly view: string | undefined;
} & (
  | ({ readonly kind: 'list' } & ListEntry)
  | ({ readonly kind: 'lift' } & ListEntry)
  | ({ readonly kind: 'onecrl' } & OneCrl & Download)
  | ({ readonly kind: 'ccadb' } & RecordsStatus & Download)
  | { readonly kind: 'crl'; readonly crl: Crl; readonly signer: CrlSigner }
  | { readonly kind: 'crlset'; readonly set: CrlSet }
  | { readonly kind: 'leaves'; readonly edition: LeafEdition }
  | { readonly kind: 'ocsp'; readonly answer: Observation }
);

export interface StatusInputs {
  readonly given: readonly Given[];
  readonly policy: Policy | undefined;
  /** Every certificate that the run has read, by fingerprint. */
  readonly known: ReadonlyMap<string, Certificate>;
}

/** All that one run says to one view. */
export interface Findings {
  /** At most one for each source. */
  readonly observations: readonly Observation[];
  /** Certificate keys. */
  readonly lifts: readonly string[];
  readonly signers: readonly CrlSigner[];
  readonly policy: Policy | undefined;
}

type Of<Kind> = Given & { readonly kind: Kind };

export function ofKind<Kind extends Given['kind']>(given: readonly Given[], kind: Kind): Of<Kind>[] {
  return given.filter((each): each is Of<Kind> => each.kind === kind);
}

export function appliesTo(view: string | undefined, given: Pick<Given, 'view'>): boolean {
  return given.view === undefined || given.view === view;
}

function joined(lists: readonly { readonly revoked: Revocations }[]): Map<string, number | null> {
  return new Map(lists.flatMap(({ revoked }) => [...revoked]));
}

/** A list with no signature is as fresh as its oldest download, or else as the operator's word. */
function freshnessOf(
  files: readonly Download[],
  { at, horizon }: RunClock,
): Pick<Observation, 'horizon' | 'proof'> {
  return {
    horizon: Math.min(at, ...files.map(({ fetched }) => fetched ?? at)) + horizon,
    proof: files.every(({ fetched }) => fetched !== undefined) ? 'download' : 'none',
  };
}

function operatorList(entries: readonly ListEntry[], { at, horizon }: RunClock): Observation {
  return {
    name: OPERATOR,
    label: "the publisher's own list",
    about: "the publisher's own list",
    contract: 'C',
    horizon: at + horizon,
    evidence: evidenceOf([]),
    watermark: undefined,
    proof: 'none',
    size: 0,
    covers: 'all',
    revoked: new Map(entries.map(({ fingerprint }) => [key.certificate(fingerprint), at])),
  };
}

/** A serial that reads as negative is taken for a positive one too, unless a certificate has it as it stands. */
function withUnsigned(files: readonly OneCrl[], known: StatusInputs['known']): Revocations {
  const negative = [...known.values()].filter(({ serial }) => serial[0]! >= 0x80);
  const exact = new Set(negative.map(({ issuer, serial }) => key.serial(issuer, serial)));
  const revoked = joined(files);
  for (const [signed, unsigned] of files.flatMap(({ ifUnsigned }) => [...ifUnsigned]))
    if (!exact.has(signed)) revoked.set(unsigned, revoked.get(signed) ?? null);
  return revoked;
}

function oneCrl(files: readonly Of<'onecrl'>[], known: StatusInputs['known'], clock: RunClock): Observation {
  const { horizon, proof } = freshnessOf(files, clock);
  const isDated = files.some(({ timestamp }) => timestamp !== undefined);
  const latest = Math.max(...files.map(({ timestamp, newest }) => timestamp ?? newest));
  // The newest entry's date falls when that entry is withdrawn, so it counts only where nothing better does.
  const isComparable = (isDated || proof === 'none') && !isMisdated(latest, clock.at);
  const listed = joined(files);
  return {
    name: 'onecrl',
    label: 'OneCRL',
    about: 'OneCRL',
    contract: 'C',
    horizon,
    evidence: evidenceOf(listed.keys()),
    watermark: isComparable ? latest : undefined,
    proof: isDated && proof === 'none' ? 'date' : proof,
    size: listed.size,
    covers: 'all',
    revoked: withUnsigned(files, known),
  };
}

function records(files: readonly Of<'ccadb'>[], clock: RunClock): Observation {
  const covers = [...new Set(files.flatMap((file) => file.covers))];
  const revoked = joined(files);
  return {
    name: 'ccadb',
    label: 'CCADB',
    about: 'the CCADB records report',
    contract: 'F',
    ...freshnessOf(files, clock),
    evidence: evidenceOf([...covers, ...revoked.keys()]),
    watermark: undefined,
    size: covers.length,
    covers,
    revoked,
  };
}

/** All editions revoke, and the newest sets the horizon. One that has expired sets none. */
function crlSet(files: readonly Of<'crlset'>[], { at, horizon }: RunClock): Observation {
  const { sequence, notAfter, keys } = files
    .map(({ set }) => set)
    .reduce((a, b) => (b.sequence > a.sequence ? b : a));
  return {
    name: 'crlset',
    label: 'CRLSet',
    about: "Chrome's CRLSet",
    contract: 'C',
    horizon: notAfter < at ? undefined : Math.min(at + horizon, notAfter),
    evidence: evidenceOf(keys),
    watermark: sequence,
    proof: 'date',
    // It counts its own issuers, and shrinks as leaves expire.
    size: 0,
    covers: 'all',
    revoked: new Map(files.flatMap(({ set }) => set.keys.map((each) => [each, null]))),
  };
}

/** Of several editions of one CRL, all revoke and the newest sets the horizon. */
function crls(files: readonly Of<'crl'>[], clock: RunClock): Observation[] {
  const newestLast = files.toSorted((a, b) => a.crl.thisUpdate - b.crl.thisUpdate);
  const editions = groupBy(
    newestLast.map(({ crl }) => observeCrl(crl, clock)),
    ({ name }) => name,
  );
  return [...editions.values()].map((each) => ({ ...each.at(-1)!, revoked: joined(each) }));
}

/** The first step: what a run's inputs say to one view, or with none named to every view. */
export function collect(
  { given: all, policy, known }: StatusInputs,
  view: string | undefined,
  clock: RunClock,
): Findings {
  const given = all.filter((each) => appliesTo(view, each));
  const lists = ofKind(given, 'onecrl');
  const reports = ofKind(given, 'ccadb');
  const sets = ofKind(given, 'crlset');
  return {
    observations: [
      operatorList(ofKind(given, 'list'), clock),
      ...(lists.length > 0 ? [oneCrl(lists, known, clock)] : []),
      ...(reports.length > 0 ? [records(reports, clock)] : []),
      ...(sets.length > 0 ? [crlSet(sets, clock)] : []),
      ...crls(ofKind(given, 'crl'), clock),
      ...ofKind(given, 'ocsp').map(({ answer }) => answer),
    ],
    lifts: ofKind(given, 'lift').map(({ fingerprint }) => key.certificate(fingerprint)),
    signers: ofKind(given, 'crl').map(({ signer }) => signer),
    policy: policy && policyFor(policy, view),
  };
}
