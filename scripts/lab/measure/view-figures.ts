import { signTransition } from '../../../publisher/feed/transition.js';
import { LIMITS } from '../../../shared/base/limits.js';
import type { VerifiedState } from '../../../shared/feed/floor.js';
import { encodeRoots } from '../../../shared/attachments/roots.js';
import { forEachLineage } from '../../../shared/state/graph.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { graphOf } from '../../../shared/state/topology.js';
import type { SigningKey } from '../../../shared/update/signature.js';
import { nextDay } from '../edits.js';
import type { IntermediateFigures } from './leaf-only.js';
import {
  AMORTIZATION_DAYS,
  CHANGES_A_DAY,
  crossover,
  HEADLINE,
  paperView,
  POLICY_THRESHOLD,
} from './paper.js';

export interface LoadedView extends VerifiedState {
  readonly intermediates?: IntermediateFigures | undefined;
}

export interface ViewFigures {
  readonly view: string;
  readonly contexts: number;
  readonly records: number;
  readonly byDepth: readonly number[];
  /** The number of contexts at each depth that would have a policy stream under the paper's rule. */
  readonly policyByDepth: readonly number[];
  /** The median, 95th percentile and maximum of the number of dependencies. */
  readonly m: readonly number[];
  readonly policyAugmentedM: readonly number[];
  readonly checkpointBytes: number;
  readonly rootsBytes: number;
  readonly intermediates: IntermediateFigures | undefined;
  readonly renewalBytes: number;
  /** The size of a delta that renews every source and changes 16 records. */
  readonly deltaBytes: number;
  /** The size of one range that covers seven such deltas. */
  readonly rangeBytes: number;
  readonly crossover: number;
  readonly crossoverWithRoots: number;
  /** The crossover for each combination of H (`days`) and k (`changes`). */
  readonly surface: readonly { days: number; changes: number; crossover: number; paper?: number }[];
}

function quantiles(values: readonly number[]): number[] {
  const sorted = values.toSorted((a, b) => a - b);
  return [0.5, 0.95, 1].map((share) => sorted[Math.ceil(share * sorted.length) - 1] ?? 0);
}

function contextsOf({ topology }: ClosureState): { depth: number; m: number; augmented: boolean }[] {
  return topology.roots.flatMap((root) => {
    const depths: number[] = [];
    forEachLineage(graphOf(topology), new Set([root]), (lineage) => {
      if (lineage.at(-1) === root) depths.push(lineage.length - 1);
    });
    const policyStreams = Number(topology.nodes.get(root)!.role === 'root-with-policy');
    const augmented = depths.length >= POLICY_THRESHOLD;
    return depths.map((depth) => ({ depth, m: 2 + policyStreams + 2 * depth, augmented }));
  });
}

/** Measures a view's state and updates. Each update is really built, and is signed with the throwaway `key`. */
export function measureView({ state, roots, intermediates }: LoadedView, key: SigningKey): ViewFigures {
  const contexts = contextsOf(state);
  const histogram = (chosen: typeof contexts): number[] =>
    Array.from(
      { length: LIMITS.lineageEdges + 1 },
      (_, depth) => chosen.filter((context) => context.depth === depth).length,
    );
  const sizeOfDelta = (changes: number): number => signTransition(state, nextDay(state, changes), key).length;
  const deltas = new Map(CHANGES_A_DAY.map((changes) => [changes, sizeOfDelta(changes)]));
  const week = Array.from({ length: 7 }).reduce<ClosureState>((day) => nextDay(day, HEADLINE.changes), state);

  const m = quantiles(contexts.map((context) => context.m));
  const checkpointBytes = signTransition(undefined, state, key).length;
  const rootsBytes = encodeRoots(roots.values()).length;
  const costs = { medianM: m[0]!, checkpointBytes, deltaBytes: (changes: number) => deltas.get(changes)! };
  const paper = paperView(state.view);
  return {
    view: state.view,
    contexts: contexts.length,
    records: state.records.size,
    byDepth: histogram(contexts),
    policyByDepth: histogram(contexts.filter(({ augmented }) => augmented)),
    m,
    policyAugmentedM: quantiles(contexts.map(({ depth, augmented }) => 2 + Number(augmented) + 2 * depth)),
    checkpointBytes,
    rootsBytes,
    intermediates,
    renewalBytes: sizeOfDelta(0),
    deltaBytes: deltas.get(HEADLINE.changes)!,
    rangeBytes: signTransition(state, week, key).length,
    crossover: crossover(costs),
    crossoverWithRoots: crossover({ ...costs, checkpointBytes: checkpointBytes + rootsBytes }),
    surface: AMORTIZATION_DAYS.flatMap((days) =>
      CHANGES_A_DAY.map((changes) => ({
        days,
        changes,
        crossover: crossover(costs, { changes, days }),
        paper: paper && crossover(paper, { changes, days }),
      })),
    ),
  };
}
