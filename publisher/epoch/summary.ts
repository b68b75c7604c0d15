import { groupBy } from '../../certs/certificate.js';
import type { Stream } from '../../shared/base/identity.js';
import { grouped } from '../../shared/base/text.js';
import { forEachLineage } from '../../shared/state/graph.js';
import type { RecordValue } from '../../shared/state/records.js';
import type { ClosureState } from '../../shared/state/state.js';
import { graphOf } from '../../shared/state/topology.js';
import type { ViewGraph } from '../graph/view-graph.js';

/** A run stops if it would remove more than both this share and this number of a view's roots or lineages. */
const GUARD = { roots: { share: 0.1, number: 4 }, lineages: { share: 0.25, number: 20 } };

export interface ViewShape {
  readonly roots: number;
  readonly certificates: number;
  readonly edges: number;
  readonly contexts: number;
  readonly records: number;
  /** How many lineages (contexts) there are, indexed by their number of edges. */
  readonly byDepth: readonly number[];
  readonly contextsRevoked: number;
}

export interface EpochChanges {
  readonly rootsAdded: number;
  readonly rootsRemoved: number;
  readonly contextsAdded: number;
  readonly contextsRemoved: number;
  /** How many records are new or changed. */
  readonly records: number;
  /** Each record whose value changed, or that is new with a value other than `good`. */
  readonly values: readonly { certificate: string; fingerprint: string; record: string; value: string }[];
}

export function shapeOf(state: ClosureState): ViewShape {
  const { topology, records } = state;
  const revoked: Stream[] = [];
  let edges = 0;
  for (const [, { stream, fact }] of records.entries()) {
    if (stream.type === 'edge') edges++;
    if (fact.value.kind === 'revoked') revoked.push(stream);
  }
  const bySubject = groupBy(revoked, ({ context }) => context[0]!);
  const byDepth: number[] = [];
  let contextsRevoked = 0;
  forEachLineage(graphOf(topology), new Set(topology.roots), (lineage) => {
    byDepth[lineage.length - 1] = (byDepth[lineage.length - 1] ?? 0) + 1;
    // A root's stream names no parent, so it matches only at the end of a lineage.
    if (lineage.some((id, i) => bySubject.get(id)?.some(({ context }) => context[1] === lineage[i + 1])))
      contextsRevoked++;
  });
  const { roots, nodes, terminals } = topology;
  return {
    roots: roots.length,
    certificates: nodes.size,
    edges,
    contexts: terminals.size,
    records: records.size,
    byDepth,
    contextsRevoked,
  };
}

/** How many lineages `state` has that `other` does not. */
function lineagesOnlyIn(state: ClosureState | undefined, other: ClosureState | undefined): number {
  return state?.topology.terminals.entries().filter(([id]) => !other?.topology.terminals.get(id)).length ?? 0;
}

function isWorthReporting(value: RecordValue, before: RecordValue = { kind: 'good' }): boolean {
  return value.kind !== 'profile' && JSON.stringify(value) !== JSON.stringify(before);
}

export function changesBetween(
  previous: ClosureState | undefined,
  next: ClosureState,
  graph: ViewGraph,
): EpochChanges {
  const before = new Set(previous?.topology.roots);
  const after = new Set(next.topology.roots);
  const changed = next.records.entries().filter(([, { fact }]) => fact.generation === next.epoch);
  return {
    rootsAdded: [...after].filter((id) => !before.has(id)).length,
    rootsRemoved: [...before].filter((id) => !after.has(id)).length,
    contextsAdded: lineagesOnlyIn(next, previous),
    contextsRemoved: lineagesOnlyIn(previous, next),
    records: changed.length,
    values: changed
      .filter(
        ([ref, { fact }]) => previous && isWorthReporting(fact.value, previous.records.get(ref)?.fact.value),
      )
      .map(([, { stream, fact }]) => {
        const { name, fingerprint } = graph.get(stream.context[0]!)!.certificate;
        return { certificate: name, fingerprint, record: stream.type, value: fact.value.kind };
      }),
  };
}

/** Describes a suspiciously large removal. A truncated root store or a forgotten `--certs` would cause one. */
export function massRemoval(previous: ClosureState, changes: EpochChanges): string | undefined {
  const { topology } = previous;
  for (const [what, dropped, total] of [
    ['roots', changes.rootsRemoved, topology.roots.length],
    ['lineages', changes.contextsRemoved, topology.terminals.size],
  ] as const) {
    if (dropped > GUARD[what].number && dropped > GUARD[what].share * total) {
      return `would drop ${grouped(dropped)} of its ${grouped(total)} ${what}`;
    }
  }
  return undefined;
}
