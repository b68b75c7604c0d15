import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import type { ViewGraph } from '../graph/view-graph.js';
import { kindOf } from '../sources/kinds.js';
import type { RunClock } from '../sources/edition.js';
import { policyFor, viewsNamedIn } from '../sources/policy.js';
import { appliesTo, type LeafFileStore, type MergeContext, type StatusInputs } from './given.js';
import { indexView, unlistedBy, type ViewStatus } from './index-view.js';
import { indexLeaves } from './leaf-sets.js';
import { compacted, type FeedMemory, memoriesIn, type Memory, memoryOf } from './memory.js';
import { mergeCas } from './merge-cas.js';
import { mergeLeaves, type MergedLeaves } from './merge-leaves.js';

/** What the feed remembers for one view, or for all views, after this run's inputs were added. */
interface Merged {
  readonly memory: Memory;
  /** Why a source's horizon did not move, by the source's name. */
  readonly notRenewed: ReadonlyMap<string, string>;
  readonly leaves: MergedLeaves;
}

export interface DecidedView extends Merged, ViewStatus {
  readonly graph: ViewGraph;
}

export interface Decision {
  readonly memory: FeedMemory;
  /** The views that this run publishes. */
  readonly views: ReadonlyMap<string, DecidedView>;
}

function checkRetired(retire: readonly string[], feeds: readonly FeedMemory[]): void {
  const sources = feeds.flatMap(memoriesIn).flatMap((memory) => [...memory.sources, ...memory.leaves]);
  const names = [...new Set(sources.flatMap((source) => (kindOf(source) === 'operator' ? [] : source.name)))];
  const unknown = retire.find((name) => !names.some((each) => [each, unlistedBy(each)].includes(name)));
  if (unknown === undefined) return;
  throw new InputError(
    `--retire ${quoted(unknown)}: the feed has no such source to retire; it has ${names.join(', ') || 'none'}`,
  );
}

/** Merges the inputs into one view's memory, or into the shared memory if `view` is undefined. */
function merge(
  before: FeedMemory,
  view: string | undefined,
  inputs: StatusInputs,
  context: MergeContext,
): Merged {
  const earlier = memoryOf(before, view);
  const given = inputs.given.filter((each) => appliesTo(view, each));
  const policy = inputs.policy ? policyFor(inputs.policy, view) : earlier.policy;
  const leaves = mergeLeaves(earlier.leaves, given, context);
  const { memory, notRenewed } = mergeCas({ ...earlier, policy, leaves: leaves.sources }, given, context);
  return { memory, notRenewed: new Map([...notRenewed, ...leaves.notRenewed]), leaves };
}

/**
 * Merges a run's inputs into the feed's memory, and works out the status of each view's certificates. Every run
 * updates every memory, so a view that is skipped now or added later misses nothing.
 */
export function decide(
  before: FeedMemory,
  inputs: StatusInputs,
  graphs: ReadonlyMap<string, ViewGraph>,
  { at, horizon, retire }: RunClock & { readonly retire: readonly string[] },
  store: LeafFileStore,
): Decision {
  const run = before.run + 1;
  const context = { at, horizon, retire, run, known: inputs.known, store, graphs: [...graphs.values()] };
  const viewsWithOwnMemory = new Set([
    ...before.own.map(([view]) => view),
    ...inputs.given.flatMap(({ view }) => view ?? []),
    ...(inputs.policy ? viewsNamedIn(inputs.policy) : []),
  ]);
  const shared = merge(before, undefined, inputs, context);
  const own = new Map([...viewsWithOwnMemory].map((view) => [view, merge(before, view, inputs, context)]));
  const memory = compacted({
    ...before,
    run,
    shared: shared.memory,
    own: [...own].map(([view, merged]) => [view, merged.memory]),
  });
  checkRetired(retire, [memory, before]);

  const views = [...graphs].map(([view, graph]): [string, DecidedView] => {
    const merged = own.get(view) ?? shared;
    const { standings, sources } = indexView(merged.memory, graph, context);
    const leafSources = indexLeaves(merged.memory.leaves, graph, context);
    return [view, { ...merged, standings, sources: new Map([...sources, ...leafSources]), graph }];
  });
  return { memory, views: new Map(views) };
}
