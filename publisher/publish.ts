import { readSigningKey } from '../certs/files/publisher-key.js';
import { InputError } from '../shared/base/errors.js';
import { quoted } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { withLock } from '../shared/io/lock.js';
import {
  type PreparedView,
  prepareView,
  type PublishContext,
  type ViewReport,
} from './epoch/prepare-view.js';
import { checkViewSet, ViewFolder, viewsIn, writeIndex } from './feed/folder.js';
import { Corpus, explain, type UnusedCertificate } from './graph/corpus.js';
import { type PublishOptions, resolveRun } from './settings.js';
import { readPolicy, viewsNamedIn } from './sources/policy.js';
import { SourceObserver } from './status/observe.js';

export interface PublishResult {
  readonly at: string;
  readonly dryRun: boolean;
  /** Distinct certificates read. Each is either on a lineage of a view or counted in its `unused`. */
  readonly certificates: number;
  readonly views: Readonly<Record<string, ViewReport>>;
  readonly warnings: readonly string[];
}

async function prepareAll(feed: string, context: PublishContext): Promise<Map<string, PreparedView>> {
  const { run, key, policy, observer } = context;
  const all = new Set([...viewsIn(feed), ...run.views.keys()]);
  checkViewSet(all);
  const stranger = policy && viewsNamedIn(policy).find((view) => !all.has(view));
  if (stranger !== undefined) throw new InputError(`${run.policy}: the feed has no view ${quoted(stranger)}`);
  for (const view of all)
    if (!run.views.has(view)) run.warn(`view "${view}" is not in this run, so it is not renewed`);

  const prepared = new Map<string, PreparedView>();
  for (const view of run.views.keys()) {
    run.progress(`compiling view "${view}"`);
    prepared.set(
      view,
      await prepareView(view, new ViewFolder(feed, { publisher: key.publicKey, view }), context),
    );
  }
  const [unasked] = observer.unasked;
  if (unasked) run.warn(`--ocsp names ${unasked}, which is below no root of any view`);
  return prepared;
}

/**
 * Publishes the next epoch of each view. Nothing is written until every input is read and every view is
 * signed. `onUnused` hears of each certificate that a view cannot use.
 */
export async function publish(
  options: PublishOptions & {
    readonly onUnused?: ((view: string, unused: UnusedCertificate) => void) | undefined;
  },
): Promise<PublishResult> {
  const warnings: string[] = [];
  const run = resolveRun(options, (message) => {
    warnings.push(message);
    options.onProgress?.(`warning: ${message}`);
  });
  const key = readSigningKey(options.key, run);
  const policy = run.policy === undefined ? undefined : readPolicy(run.policy);
  const corpus = new Corpus(run);
  const context = { run, key, corpus, policy, observer: new SourceObserver(run, corpus) };

  const prepared = run.dryRun
    ? await prepareAll(options.feed, context)
    : await withLock(options.feed, async () => {
        const views = await prepareAll(options.feed, context);
        for (const { folder, files } of views.values()) folder.stage(files);
        for (const { folder, ledger, signedLedger } of views.values()) folder.commit(ledger, signedLedger);
        writeIndex(options.feed);
        return views;
      });

  for (const [view, { unused }] of prepared)
    for (const entry of unused) options.onUnused?.(view, explain(entry));
  const views = Object.fromEntries([...prepared].map(([view, { report }]) => [view, report]));
  return { at: formatTime(run.at), dryRun: run.dryRun ?? false, certificates: corpus.size, views, warnings };
}
