import { InputError } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RunClock } from '../sources/observation.js';
import { viewsNamedIn } from '../sources/policy.js';
import { collect, type StatusInputs } from './collect.js';
import { indexView, unlistedBy, type ViewStatus } from './index-view.js';
import { compacted, type FeedMemory, memoryOf, OPERATOR } from './memory.js';
import { merge, type Merged } from './merge.js';

export interface DecidedView extends Merged, ViewStatus {
  readonly graph: ViewGraph;
}

export interface Decision {
  readonly memory: FeedMemory;
  /** The views of this run. */
  readonly views: ReadonlyMap<string, DecidedView>;
}

function checkRetired(retire: readonly string[], { shared, own }: FeedMemory): void {
  const sources = [shared, ...own.map(([, memory]) => memory)].flatMap((memory) => memory.sources);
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
): Decision {
  const context = {
    at,
    horizon,
    retire,
    run: before.run + 1,
    known: inputs.known,
    graphs: [...graphs.values()],
  };
  const mergeFor = (view: string | undefined): Merged =>
    merge(memoryOf(before, view), collect(inputs, view, context), context);
  const apart = new Set([
    ...before.own.map(([view]) => view),
    ...inputs.given.flatMap(({ view }) => view ?? []),
    ...(inputs.policy ? viewsNamedIn(inputs.policy) : []),
  ]);
  const [shared, own] = [mergeFor(undefined), new Map([...apart].map((view) => [view, mergeFor(view)]))];
  const memory = compacted({
    ...before,
    run: context.run,
    shared: shared.memory,
    own: [...own].map(([view, merged]) => [view, merged.memory]),
  });
  checkRetired(retire, memory);

  const views = [...graphs].map(([view, graph]): [string, DecidedView] => {
    const merged = own.get(view) ?? shared;
    return [view, { ...merged, ...indexView(merged.memory, graph, context), graph }];
  });
  return { memory, views: new Map(views) };
}
