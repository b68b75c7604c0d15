import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RunClock } from '../sources/observation.js';
import { viewsNamedIn } from '../sources/policy.js';
import { appliesTo, collect, type StatusInputs } from './given.js';
import { authoritiesListed, indexLeaves, type ViewLeaves } from './index-leaves.js';
import { indexView, unlistedBy, type ViewStatus } from './index-view.js';
import type { LeafFileStore } from './leaf-edition.js';
import { compacted, type FeedMemory, memoryOf, OPERATOR } from './memory.js';
import { merge, type Merged } from './merge-cas.js';
import { mergeLeaves, type MergedLeaves } from './merge-leaves.js';

export interface DecidedView extends Merged, ViewStatus {
  readonly graph: ViewGraph;
  readonly leaves: MergedLeaves & ViewLeaves;
}

export interface Decision {
  readonly memory: FeedMemory;
  /** The views of this run. */
  readonly views: ReadonlyMap<string, DecidedView>;
}

function checkRetired(retire: readonly string[], feeds: readonly FeedMemory[]): void {
  const memories = feeds.flatMap(({ shared, own }) => [shared, ...own.map(([, memory]) => memory)]);
  const sources = memories.flatMap((memory) => [...memory.sources, ...memory.leaves]);
  const names = [...new Set(sources.map(({ name }) => name))].filter((name) => name !== OPERATOR);
  const stranger = retire.find((name) => !names.some((each) => [each, unlistedBy(each)].includes(name)));
  if (stranger === undefined) return;
  throw new InputError(
    `--retire ${quoted(stranger)}: the feed has no such source to retire; it has ${names.join(', ') || 'none'}`,
  );
}

/**
 * Collects, merges and indexes. Every memory is merged in every run, so a view that is skipped now, or added
 * later, misses nothing.
 */
export function decide(
  before: FeedMemory,
  inputs: StatusInputs,
  graphs: ReadonlyMap<string, ViewGraph>,
  { at, horizon, retire }: RunClock & { readonly retire: readonly string[] },
  store: LeafFileStore,
): Decision {
  const context = {
    at,
    horizon,
    retire,
    run: before.run + 1,
    known: inputs.known,
    store,
    graphs: [...graphs.values()],
  };
  const mergeFor = (view: string | undefined): Merged & { leaves: MergedLeaves } => {
    const earlier = memoryOf(before, view);
    const findings = collect(inputs, view, context);
    const leaves = mergeLeaves(
      earlier.leaves,
      inputs.given.filter((each) => appliesTo(view, each)),
      context,
    );
    const observations = [
      ...findings.observations,
      ...authoritiesListed(leaves.sources, context.graphs, store, at),
    ];
    return {
      ...merge({ ...earlier, leaves: leaves.sources }, { ...findings, observations }, context),
      leaves,
    };
  };
  const apart = new Set([
    ...before.own.map(([view]) => view),
    ...inputs.given.flatMap(({ view }) => view ?? []),
    ...(inputs.policy ? viewsNamedIn(inputs.policy) : []),
  ]);
  const shared = mergeFor(undefined);
  const own = new Map([...apart].map((view) => [view, mergeFor(view)]));
  const memory = compacted({
    ...before,
    run: context.run,
    shared: shared.memory,
    own: [...own].map(([view, merged]) => [view, merged.memory]),
  });
  checkRetired(retire, [memory, before]);

  const views = [...graphs].map(([view, graph]): [string, DecidedView] => {
    const merged = own.get(view) ?? shared;
    const { standings, sources } = indexView(merged.memory, graph, context);
    const leaves = { ...merged.leaves, ...indexLeaves(merged.memory.leaves, graph, context) };
    return [view, { ...merged, standings, sources: new Map([...sources, ...leaves.entries]), graph, leaves }];
  });
  return { memory, views: new Map(views) };
}
