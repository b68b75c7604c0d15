import { type Reader, Writer } from '../base/bytes.js';
import { type Digest, hash, utf8 } from '../base/hash.js';
import { type Stream, type StreamId, streamId, type StreamType } from '../base/identity.js';
import { memoize } from '../base/memoize.js';

/** The paper's source contracts: F reflects current state, C covers all events, and L is a time-limited lease. */
export const CONTRACTS = ['F', 'C', 'L'] as const;
export type Contract = (typeof CONTRACTS)[number];

/** The version of the contract rules in verify/record-rules.ts, which every root-profile record binds. */
export const CONTRACT_NAMESPACE = 1;

export interface Source {
  readonly contract: Contract;
  readonly horizon: number;
  readonly evidence: Digest;
}

/** Conditions on a leaf, all of which must hold. A null date or an empty list of domains imposes no condition. */
export interface ConstraintSet {
  /** At least one of the leaf's embedded SCTs must be no later than this time. */
  readonly loggedBy: number | null;
  /** The leaf must embed SCTs, and all of them must be later than this time. */
  readonly loggedAfter: number | null;
  readonly issuedBy: number | null;
  readonly issuedAfter: number | null;
  readonly domains: readonly string[];
}

export type RecordValue =
  | { readonly kind: 'good' }
  | {
      readonly kind: 'profile';
      readonly compilerVersion: number;
      readonly rootSetGeneration: number;
      readonly contractNamespace: number;
    }
  | { readonly kind: 'revoked'; readonly since: number | null; readonly by: string }
  /** Leaves issued after `after` are refused. If `after` is null, all leaves are. */
  | { readonly kind: 'distrusted'; readonly after: number | null }
  /** Only leaves that meet one of the sets are accepted. */
  | { readonly kind: 'constrained'; readonly sets: readonly ConstraintSet[] }
  | { readonly kind: 'denied' }
  | { readonly kind: 'leased' }
  | { readonly kind: 'policy'; readonly maxLeafDays: number | null; readonly domains: readonly string[] };

/** The current content of a stream. `generation` is the epoch in which the stream last changed or was added. */
export interface Fact {
  readonly generation: number;
  readonly value: RecordValue;
  /** The names of the source entries that the value depends on, sorted. */
  readonly sources: readonly string[];
}

export interface AuthorityRecord {
  readonly stream: Stream;
  readonly fact: Fact;
}

/** A record with all of the paper's fields, including those computed from its sources. */
export interface ResolvedRecord extends Stream, Fact {
  readonly streamId: StreamId;
  readonly valueDigest: Digest;
  readonly contracts: readonly Contract[];
  readonly horizon: number;
  readonly evidence: Digest;
  readonly inclusionReason: string;
}

/** A kind's index in this list is its number on the wire, so add new kinds only at the end. */
const KINDS = [
  'good',
  'profile',
  'revoked',
  'distrusted',
  'denied',
  'leased',
  'policy',
  'constrained',
] as const;

/** These texts are values in the output of `inspect --json`, so they must not be reworded. */
const INCLUSION_REASONS: Record<StreamType, string> = {
  'root-profile': 'fixes how the root is interpreted in this view',
  'root-auth': 'the root program authorizes the root',
  'root-policy': 'the operator constrains what the root may vouch for',
  edge: 'the selected parent may vouch for the child',
  'context-status': 'the status of the child under the selected parent',
};

function writeOptional(writer: Writer, value: number | null): Writer {
  return value === null ? writer.flag(false) : writer.flag(true).varint(value);
}

function readTime(reader: Reader): number | null {
  return reader.flag() ? reader.time() : null;
}

function writeValue(writer: Writer, value: RecordValue): Writer {
  writer.varint(KINDS.indexOf(value.kind));
  switch (value.kind) {
    case 'good':
    case 'denied':
    case 'leased':
      return writer;
    case 'profile':
      return writer
        .varint(value.compilerVersion)
        .varint(value.rootSetGeneration)
        .varint(value.contractNamespace);
    case 'revoked':
      return writeOptional(writer, value.since).text(value.by);
    case 'distrusted':
      return writeOptional(writer, value.after);
    case 'policy':
      return writeOptional(writer, value.maxLeafDays).list(value.domains, (domain) => writer.text(domain));
    case 'constrained':
      return writer.list(value.sets, ({ loggedBy, loggedAfter, issuedBy, issuedAfter, domains }) => {
        for (const time of [loggedBy, loggedAfter, issuedBy, issuedAfter]) writeOptional(writer, time);
        writer.list(domains, (domain) => writer.text(domain));
      });
  }
  throw new TypeError(`cannot encode the unknown record value ${JSON.stringify(value satisfies never)}`);
}

function readValue(reader: Reader): RecordValue {
  const kind = reader.oneOf(KINDS, 'value kind');
  switch (kind) {
    case 'good':
    case 'denied':
    case 'leased':
      return { kind };
    case 'profile':
      return {
        kind,
        compilerVersion: reader.varint(),
        rootSetGeneration: reader.varint(),
        contractNamespace: reader.varint(),
      };
    case 'revoked':
      return { kind, since: readTime(reader), by: reader.text() };
    case 'distrusted':
      return { kind, after: readTime(reader) };
    case 'constrained':
      return {
        kind,
        sets: reader.list(() => ({
          loggedBy: readTime(reader),
          loggedAfter: readTime(reader),
          issuedBy: readTime(reader),
          issuedAfter: readTime(reader),
          domains: reader.list(() => reader.text()),
        })),
      };
    case 'policy':
      return {
        kind,
        maxLeafDays: reader.flag() ? reader.varint() : null,
        domains: reader.list(() => reader.text()),
      };
  }
}

export function writeFact(writer: Writer, fact: Fact): Writer {
  writeValue(writer.varint(fact.generation), fact.value);
  return writer.list(fact.sources, (name) => writer.text(name));
}

export function readFact(reader: Reader): Fact {
  return { generation: reader.varint(), value: readValue(reader), sources: reader.list(() => reader.text()) };
}

// Thousands of records share a handful of facts, so each fact is hashed once.
export const factDigest = memoize((fact: Fact) => hash('FACT', [writeFact(new Writer(), fact).finish()]));

export function valueDigest(value: RecordValue): Digest {
  return hash('VALUE', [writeValue(new Writer(), value).finish()]);
}

export function sameFact(a: Fact | undefined, b: Fact): boolean {
  return a !== undefined && factDigest(a) === factDigest(b);
}

export function sourceDigest(name: string, source: Source): Digest {
  return hash('SOURCE', [utf8(name), utf8(source.contract), source.horizon, source.evidence]);
}

/** The earliest horizon of a fact's sources. A source that is missing from the state counts as expired. */
export function horizonOf(fact: Fact, sources: ReadonlyMap<string, Source>): number {
  return Math.min(...fact.sources.map((name) => sources.get(name)?.horizon ?? 0));
}

export function resolveRecord(
  view: string,
  { stream, fact }: AuthorityRecord,
  sources: ReadonlyMap<string, Source>,
): ResolvedRecord {
  const named = fact.sources.flatMap((name) => sources.get(name) ?? []);
  return {
    streamId: streamId(view, stream),
    ...stream,
    ...fact,
    valueDigest: valueDigest(fact.value),
    contracts: CONTRACTS.filter((contract) => named.some((source) => source.contract === contract)),
    horizon: horizonOf(fact, sources),
    evidence: hash(
      'EVIDENCE',
      named.map((source) => source.evidence),
    ),
    inclusionReason: INCLUSION_REASONS[stream.type],
  };
}
