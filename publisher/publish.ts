import { readSigningKey } from '../certs/files/publisher-key.js';
import { InputError } from '../shared/base/errors.js';
import { quoted } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { withLock } from '../shared/io/lock.js';
import { publisherOf, type SigningKey } from '../shared/update/signature.js';
import { adviseOn } from './advice/advise.js';
import { unmatchedInputWarnings } from './advice/unmatched.js';
import { skippedViewWarning } from './advice/views.js';
import { type PreparedView, prepareView } from './epoch/prepare-view.js';
import type { ViewReport } from './epoch/report.js';
import { checkSigner, delegationsOf } from './feed/delegations.js';
import { checkViewSet, ViewFolder, viewsIn, writeIndex } from './feed/folder.js';
import { encodeMemory } from './feed/ledger.js';
import { MemoryFile } from './feed/memory-file.js';
import { describeUnused, type UnusedCertificate } from './graph/corpus.js';
import { type Inputs, readInputs } from './inputs.js';
import { startingMemory } from './recovery.js';
import { aheadOfClock, type PublishOptions, resolveRun, type RunSettings } from './settings.js';
import { viewsNamedIn } from './sources/policy.js';
import { decide } from './status/decide.js';

export interface PublishResult {
  readonly at: string;
  readonly dryRun: boolean;
  /** How many distinct certificates were read. Each is either on a lineage of a view or counted in its `unused`. */
  readonly certificates: number;
  readonly views: Readonly<Record<string, ViewReport>>;
  readonly warnings: readonly string[];
}

/** The views of the feed that this run leaves out. */
function skippedViews({ policy }: Inputs, run: RunSettings): string[] {
  const all = new Set([...viewsIn(run.feed), ...run.views.keys()]);
  checkViewSet(all);
  const unknown = policy && viewsNamedIn(policy).find((view) => !all.has(view));
  if (unknown !== undefined) throw new InputError(`${run.policy}: the feed has no view ${quoted(unknown)}`);
  return [...all].filter((view) => !run.views.has(view));
}

/** Merges the inputs into the feed's memory and signs each view's next epoch. Writes them unless it is a dry run. */
function publishEpochs(inputs: Inputs, signingKey: SigningKey, run: RunSettings): Map<string, PreparedView> {
  const { feed } = run;
  const delegations = delegationsOf(feed, signingKey.publicKey);
  const key = { ...signingKey, delegation: delegations[0] };
  checkSigner(key, run);
  const skipped = skippedViews(inputs, run);
  const file = new MemoryFile(feed, publisherOf(key), delegations);
  const { memory: stored, assumptions, signedUnder } = file.load(run.recover);
  const before = startingMemory(stored, file.leaves, run);
  if (key.delegation && stored.run > 0 && key.delegation.digest !== signedUnder?.digest) {
    const takeover = `this is the first run under delegation ${key.delegation.number}, and it takes over the revocations and policy that the feed remembers`;
    if (signedUnder) run.progress(takeover);
    else
      run.warn(
        `${takeover}; clients and origins that are too old to support delegations will refuse its epochs`,
      );
  }
  const decision = decide(before, inputs, inputs.graphs, run, file.leaves);
  const { memory } = decision;
  for (const warning of [
    ...assumptions,
    ...unmatchedInputWarnings(inputs, decision, before, run),
    ...skipped.map((view) => skippedViewWarning(view, before, memory)),
  ])
    run.warn(warning);

  const prepared = new Map<string, PreparedView>();
  for (const view of run.views.keys()) {
    const folder = new ViewFolder(feed, { publisher: publisherOf(key), view }, delegations);
    const next = prepareView({ view, folder, run, key, corpus: inputs.corpus, decision, store: file.leaves });
    adviseOn({ view, epoch: next.report.epoch, sources: next.sources }, inputs, decision, run);
    prepared.set(view, next);
  }
  const signedMemory = encodeMemory(memory, key);
  if (run.dryRun) return prepared;

  for (const { folder, files } of prepared.values()) folder.stage(files);
  file.commit(memory, signedMemory);
  for (const { folder, ledger, signedLedger } of prepared.values()) folder.commit(ledger, signedLedger);
  writeIndex(feed);
  return prepared;
}

/**
 * Publishes the next epoch of each view. Nothing is written until every input is read and every view is
 * signed. `onUnused` is called for each certificate that a view cannot use.
 */
export async function publish(
  options: PublishOptions & {
    readonly onUnused?: ((view: string, unused: UnusedCertificate) => void) | undefined;
  },
): Promise<PublishResult> {
  const warnings: string[] = [];
  const { onUnused, ...settings } = options;
  const run = resolveRun(settings, (message) => {
    warnings.push(message);
    options.onProgress?.(`warning: ${message}`);
  });
  const key = readSigningKey(options.key, run);
  const inputs = await readInputs(run);
  const work = (): Map<string, PreparedView> => publishEpochs(inputs, key, run);
  const prepared = run.dryRun ? work() : await withLock(options.feed, work);

  for (const warning of aheadOfClock(run.at))
    run.warn(
      `${warning}; clients will refuse connections until that time, unless you run "lrplus publish --recover"`,
    );
  for (const [view, { unused }] of prepared)
    for (const entry of unused) onUnused?.(view, describeUnused(entry));
  const views = Object.fromEntries([...prepared].map(([view, { report }]) => [view, report]));
  return {
    at: formatTime(run.at),
    dryRun: run.dryRun ?? false,
    certificates: inputs.corpus.size,
    views,
    warnings,
  };
}
