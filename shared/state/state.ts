import { type Digest, hash } from '../base/hash.js';
import {
  type CertId,
  configId,
  type Profile,
  type ProfileId,
  profileId,
  type Ref,
  type StateId,
  type Stream,
  streamRef,
} from '../base/identity.js';
import { byKey } from '../base/text.js';
import { CORE_COMPILER, POLICY_COMPILER } from './compiler.js';
import { type GraphNode, streamsOf } from './graph.js';
import { applyPatch, EMPTY_SNAPSHOT, malformedUpdate, type Patch, type Snapshot } from './patch.js';
import { type AuthorityRecord, factDigest, sourceDigest } from './records.js';
import { changeTopology, EMPTY_TOPOLOGY, type Topology, topologyRoot } from './topology.js';
import { Trie } from './trie.js';

/** The publisher's key that a client trusts, and the view that the client follows. */
export type Pin = Pick<Profile, 'publisher' | 'view'>;

/** The numbers that a publisher sets for an epoch. */
export interface EpochNumbers {
  readonly epoch: number;
  readonly topologyVersion: number;
  readonly issuedAt: number;
  readonly compilerVersion: number;
  readonly rootSetGeneration: number;
}

/** The signed hashes of a state: its two Merkle roots and its id (the paper's `R_e`, `Q_v` and `sid`). */
export interface Commitments {
  readonly recordsRoot: Digest;
  readonly topologyRoot: Digest;
  readonly stateId: StateId;
}

/** The state of one view at one epoch. It is immutable: installing an update returns a new state. */
export interface ClosureState extends Pin, EpochNumbers, Commitments {
  readonly profile: ProfileId;
  /** @internal */
  readonly snapshot: Snapshot;
  /** @internal Every record by its ref: the paper's `M_e`. */
  readonly records: Trie<Ref, AuthorityRecord>;
  /** @internal */
  readonly topology: Topology;
  /** @internal Returns at least the records and the terminal of `lineage`, if the view has that lineage. */
  derivedFor(lineage: readonly CertId[]): DerivedState;
}

/** @internal The records and topology that are derived from a snapshot. */
export type DerivedState = Pick<ClosureState, 'records' | 'topology'>;

function stateIdOf(pin: Pin, state: EpochNumbers & Omit<Commitments, 'stateId'>): StateId {
  const config = configId(pin.publisher, pin.view);
  return hash('STATE', [config, state.epoch, state.topologyVersion, state.recordsRoot, state.topologyRoot]);
}

function recordsRoot(records: ClosureState['records'], { sources }: Snapshot, numbers: EpochNumbers): Digest {
  return hash('RECORDS-ROOT', [
    numbers.issuedAt,
    numbers.rootSetGeneration,
    records.root((record) => factDigest(record.fact)),
    ...[...sources].sort(byKey).map(([name, source]) => sourceDigest(name, source)),
  ]);
}

/** Returns a memoized `streamRef`. A stream occurs in many lineages, and an update should hash it only once. */
function refCache(view: string): (stream: Stream) => Ref {
  const known = new Map<CertId, { stream: Stream; ref: Ref }[]>();
  return (stream) => {
    const [subject, parent] = stream.context as [CertId, CertId?];
    const cached = known.get(subject) ?? known.set(subject, []).get(subject)!;
    const hit = cached.find((item) => item.stream.type === stream.type && item.stream.context[1] === parent);
    if (hit) return hit.ref;
    const ref = streamRef(view, stream);
    cached.push({ stream, ref });
    return ref;
  };
}

function checkCompiler({ nodes, roots }: Topology, version: number): void {
  if (version === POLICY_COMPILER) return;
  if (version !== CORE_COMPILER) throw malformedUpdate(`compiler version ${version} is not supported`);
  if (roots.some((id) => nodes.get(id)?.role === 'root-with-policy')) {
    throw malformedUpdate('a root has a policy, but compiler version 1 has no policy streams');
  }
}

/** @internal */
export function derive(
  view: string,
  base: ClosureState | undefined,
  patch: Patch,
): DerivedState & { snapshot: Snapshot } {
  const before = base?.snapshot ?? EMPTY_SNAPSHOT;
  const snapshot = applyPatch(before, patch);
  const refOf = refCache(view);

  const recordEdits = new Map<Ref, AuthorityRecord | null>();
  const nodeEdits = new Map<CertId, GraphNode | null>();
  for (const [id, change] of patch.certificates) {
    const old = before.certificates.get(id);
    const entry = snapshot.certificates.get(id);
    const nodeChanged = change?.node !== null;
    if (nodeChanged) nodeEdits.set(id, entry?.node ?? null);
    if (nodeChanged && old)
      for (const stream of streamsOf(id, old.node)) recordEdits.set(refOf(stream), null);
    if (!entry) continue;
    for (const [i, stream] of streamsOf(id, entry.node).entries()) {
      if (nodeChanged || change.facts[i]) recordEdits.set(refOf(stream), { stream, fact: entry.facts[i]! });
    }
  }
  const records = (base?.records ?? Trie.empty<Ref, AuthorityRecord>()).with(recordEdits);
  return {
    snapshot,
    records,
    topology: changeTopology(base?.topology ?? EMPTY_TOPOLOGY, nodeEdits, view, refOf),
  };
}

/** Applies a patch and derives the refs, terminals and Merkle roots, in time proportional to the patch. */
export function advance(
  pin: Pin,
  base: ClosureState | undefined,
  patch: Patch,
  numbers: EpochNumbers,
): ClosureState {
  const derived = derive(pin.view, base, patch);
  const { snapshot, records, topology } = derived;
  const { epoch, topologyVersion, issuedAt, compilerVersion, rootSetGeneration } = numbers;
  if (topology !== base?.topology || compilerVersion !== base.compilerVersion)
    checkCompiler(topology, compilerVersion);
  const state = {
    publisher: pin.publisher,
    view: pin.view,
    epoch,
    topologyVersion,
    issuedAt,
    compilerVersion,
    rootSetGeneration,
    recordsRoot: recordsRoot(records, snapshot, numbers),
    topologyRoot: topologyRoot(topology, compilerVersion),
  };
  return {
    ...state,
    stateId: stateIdOf(pin, state),
    profile: profileId(state),
    ...derived,
    derivedFor: () => derived,
  };
}

/**
 * Returns the time after which the state authorizes nothing. Leases do not count, since a lineage also needs its root.
 */
export function lastHorizon(state: ClosureState): number {
  let last = 0;
  for (const source of state.snapshot.sources.values())
    if (source.contract !== 'L') last = Math.max(last, source.horizon);
  return last;
}
