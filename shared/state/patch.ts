import { UpdateError } from '../base/errors.js';
import type { CertId, Stream } from '../base/identity.js';
import { type GraphNode, sameNode, streamsOf } from './graph.js';
import { type Fact, sameFact, type Source } from './records.js';
import { Trie } from './trie.js';

export interface CertEntry {
  readonly node: GraphNode;
  /** One for each of `streamsOf` the node. */
  readonly facts: readonly Fact[];
}

/** What a publisher sends of a state: the graph and the values. Refs and terminals follow from it. */
export interface Snapshot {
  readonly sources: ReadonlyMap<string, Source>;
  readonly certificates: Trie<CertId, CertEntry>;
}

/** A null node or fact is one that stays as it is. */
export interface CertChange {
  readonly node: GraphNode | null;
  readonly facts: readonly (Fact | null)[];
}

/** The difference between two snapshots; null removes an entry. A checkpoint is a patch of nothing. */
export interface Patch {
  readonly sources: ReadonlyMap<string, Source | null>;
  readonly certificates: ReadonlyMap<CertId, CertChange | null>;
}

export const EMPTY_SNAPSHOT: Snapshot = { sources: new Map(), certificates: Trie.empty() };

export function malformedUpdate(problem: string): UpdateError {
  return new UpdateError('malformed-update', `the update is malformed: ${problem}`);
}

function slotName(stream: Stream): string {
  return stream.type + (stream.context[1] ?? '');
}

/** For each stream that `id` has under `node`, its fact in `entry` if it has one there. */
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
    const held = factsUnder(id, entry.node, before);
    const node = before && sameNode(before.node, entry.node) ? null : entry.node;
    const facts = entry.facts.map((fact, i) => (sameFact(held[i], fact) ? null : fact));
    if (node || facts.some(Boolean)) certificates.set(id, { node, facts });
  }
  return { sources, certificates };
}

function changedEntry(id: CertId, before: CertEntry | undefined, change: CertChange): CertEntry {
  const node = change.node ?? before?.node;
  if (!node) throw malformedUpdate('it changes a certificate that is not in the state');
  if (change.node ? before && sameNode(before.node, node) : !change.facts.some(Boolean)) {
    throw malformedUpdate('it lists a change that changes nothing');
  }
  if (change.facts.length !== streamsOf(id, node).length) {
    throw malformedUpdate("a certificate's values do not match its streams");
  }
  const held = factsUnder(id, node, before);
  const facts = change.facts.map((fact, i) => {
    const result = fact ?? held[i];
    if (!result) throw malformedUpdate('a new record has no value');
    return result;
  });
  return { node, facts };
}

export function applyPatch(base: Snapshot, patch: Patch): Snapshot {
  const sources = new Map(base.sources);
  for (const [name, source] of patch.sources) {
    if (source ? sameSource(sources.get(name), source) : !sources.delete(name)) {
      throw malformedUpdate('it lists a source change that changes nothing');
    }
    if (source) sources.set(name, source);
  }

  const edits = new Map<CertId, CertEntry | null>();
  for (const [id, change] of patch.certificates) {
    const before = base.certificates.get(id);
    if (!change && !before) throw malformedUpdate('it removes a certificate that is not in the state');
    edits.set(id, change && changedEntry(id, before, change));
  }
  return { sources, certificates: base.certificates.with(edits) };
}
