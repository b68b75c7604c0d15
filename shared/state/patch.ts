import { UpdateError } from '../base/errors.js';
import type { CertId, Stream } from '../base/identity.js';
import { type GraphNode, sameNode, streamsOf } from './graph.js';
import { type Fact, sameFact, type Source } from './records.js';
import { Trie } from './trie.js';

export interface CertEntry {
  readonly node: GraphNode;
  /** One fact for each of the certificate's streams, in the order of `streamsOf`. */
  readonly facts: readonly Fact[];
}

/** The part of a state that a publisher sends: the graph and the values. Clients derive refs and terminals from it. */
export interface Snapshot {
  readonly sources: ReadonlyMap<string, Source>;
  readonly certificates: Trie<CertId, CertEntry>;
}

/** A change to one certificate's entry. A null node or fact is left unchanged. */
export interface CertChange {
  readonly node: GraphNode | null;
  readonly facts: readonly (Fact | null)[];
}

/** The difference between two snapshots; null removes an entry. A checkpoint is a patch to the empty snapshot. */
export interface Patch {
  readonly sources: ReadonlyMap<string, Source | null>;
  readonly certificates: ReadonlyMap<CertId, CertChange | null>;
}

export const EMPTY_SNAPSHOT: Snapshot = { sources: new Map(), certificates: Trie.empty() };

export function malformedUpdate(problem: string): UpdateError {
  return new UpdateError('malformed-update', `the update is malformed: ${problem}`);
}

function slotName(stream: Stream): string {
  const [, parent = ''] = stream.context;
  return stream.type + parent;
}

/** Lines up the facts of an existing `entry` with the streams of a new `node`. A new stream gets undefined. */
export function factsUnder(
  id: CertId,
  node: GraphNode,
  entry: CertEntry | undefined,
): readonly (Fact | undefined)[] {
  if (!entry) return [];
  if (sameNode(entry.node, node)) return entry.facts;
  const facts = new Map(streamsOf(id, entry.node).map((stream, i) => [slotName(stream), entry.facts[i]]));
  return streamsOf(id, node).map((stream) => facts.get(slotName(stream)));
}

function sameSource(a: Source | undefined, b: Source): boolean {
  return a?.contract === b.contract && a.horizon === b.horizon && a.evidence === b.evidence;
}

export function diff(from: Snapshot, to: Snapshot): Patch {
  const sources = new Map<string, Source | null>();
  for (const name of from.sources.keys()) if (!to.sources.has(name)) sources.set(name, null);
  for (const [name, source] of to.sources) {
    if (!sameSource(from.sources.get(name), source)) sources.set(name, source);
  }

  const certificates = new Map<CertId, CertChange | null>();
  for (const [id] of from.certificates.entries()) if (!to.certificates.get(id)) certificates.set(id, null);
  for (const [id, entry] of to.certificates.entries()) {
    const before = from.certificates.get(id);
    const existing = factsUnder(id, entry.node, before);
    const node = before && sameNode(before.node, entry.node) ? null : entry.node;
    const facts = entry.facts.map((fact, i) => (sameFact(existing[i], fact) ? null : fact));
    if (node || facts.some(Boolean)) certificates.set(id, { node, facts });
  }
  return { sources, certificates };
}

function changedEntry(id: CertId, before: CertEntry | undefined, change: CertChange): CertEntry {
  const node = change.node ?? before?.node;
  if (!node) throw malformedUpdate('it changes a certificate that is not in the state');
  if (change.node ? before && sameNode(before.node, node) : !change.facts.some(Boolean)) {
    throw malformedUpdate('it lists a certificate change that changes nothing');
  }
  if (change.facts.length !== streamsOf(id, node).length) {
    throw malformedUpdate('a certificate has the wrong number of records');
  }
  const existing = factsUnder(id, node, before);
  const facts = change.facts.map((fact, i) => {
    const result = fact ?? existing[i];
    if (!result) throw malformedUpdate('a new record has no value');
    return result;
  });
  return { node, facts };
}

export function applyPatch(base: Snapshot, patch: Patch): Snapshot {
  const sources = new Map(base.sources);
  for (const [name, source] of patch.sources) {
    if (source ? sameSource(sources.get(name), source) : !sources.has(name))
      throw malformedUpdate('it lists a source change that changes nothing');
    if (source) sources.set(name, source);
    else sources.delete(name);
  }

  const edits = new Map<CertId, CertEntry | null>();
  for (const [id, change] of patch.certificates) {
    const before = base.certificates.get(id);
    if (!change && !before) throw malformedUpdate('it removes a certificate that is not in the state');
    edits.set(id, change && changedEntry(id, before, change));
  }
  return { sources, certificates: base.certificates.with(edits) };
}
