import { rootPolicyWarning } from '../../certs/path/policies.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { epochFile, type Head, transitionFile } from '../../shared/feed/layout.js';
import { EMPTY_SNAPSHOT, type Snapshot } from '../../shared/state/patch.js';
import type { ClosureState } from '../../shared/state/state.js';
import { delegationFile } from '../../shared/update/delegation.js';
import { signPast } from '../../shared/update/past.js';
import { publisherOf } from '../../shared/update/signature.js';
import type { FeedKey } from '../feed/delegations.js';
import type { ViewFolder } from '../feed/folder.js';
import { attachmentFields, encodeLedger, type Ledger } from '../feed/ledger.js';
import { planRetention, type RetentionPlan } from '../feed/retention.js';
import { epochAfter, nextState, signTransition } from '../feed/transition.js';
import type { Corpus, LeftOutCertificate } from '../graph/corpus.js';
import { isFullyDistrusted } from '../sources/root-store.js';
import type { Decision } from '../status/decide.js';
import { type AttachmentInputs, EpochAttachments } from './attach.js';
import { capHorizons, composeSnapshot, rootRoles } from './compose.js';
import { nextRootSetGeneration, type Start, startOf } from './numbering.js';
import { reportOn, type ViewReport } from './report.js';
import { changesBetween, type EpochChanges, massRemoval } from './summary.js';

/** One view's next epoch, signed but not yet written. */
export interface PreparedView {
  readonly folder: ViewFolder;
  readonly files: ReadonlyMap<string, Buffer>;
  readonly ledger: Ledger;
  readonly signedLedger: Buffer;
  readonly sources: Snapshot['sources'];
  readonly report: ViewReport;
  readonly unused: readonly LeftOutCertificate[];
}

interface ViewInputs extends Omit<AttachmentInputs, 'graph'> {
  readonly key: FeedKey;
  readonly corpus: Corpus;
  readonly decision: Decision;
}

type ViewContext = ViewInputs & Start;

export function prepareView(inputs: ViewInputs): PreparedView {
  const { view, folder, key, corpus, decision } = inputs;
  const run = { ...inputs.run, warn: (message: string) => inputs.run.warn(`view "${view}": ${message}`) };
  const context = { ...inputs, run, ...startOf(view, folder, decision.memory, key.delegation, run) };
  const { graph, memory } = decision.views.get(view)!;

  const state = composeState(context);
  const changes = changesBetween(context.previous?.state, state, graph);
  checkRemovals(context, changes);

  const attachments = new EpochAttachments(state.snapshot, { ...context, graph });
  const plan = planFor(context, state);
  const { files, head } = signUpdates(context, state, plan, attachments);

  const { epoch, stateId, issuedAt, profile } = state;
  const attached = attachmentFields([...attachments.files.keys()]);
  const { delegation } = head;
  const current = { epoch, stateId, issuedAt, profile, until: plan.until, ...attached, delegation };
  const ledger: Ledger = { format: 2, head, history: [...plan.kept, current], run: decision.memory.run };
  const unused = corpus.unusedBy(graph);
  const previous = context.previous?.ledger.history.at(-1);
  return {
    folder,
    files: new Map([...files, ...attachments.files]),
    ledger,
    signedLedger: encodeLedger(ledger, view, key),
    sources: state.snapshot.sources,
    report: reportOn({ state, head, memory, attachments, previous, changes, unused }),
    unused,
  };
}

function composeState(context: ViewContext): ClosureState {
  const { view, previous, recoveryEpoch, key, corpus, decision, run } = context;
  const before = previous?.state;
  const status = decision.views.get(view)!;
  const { graph } = status;
  const { policy } = status.memory;
  const store = corpus.stores.get(view)!;

  // The operator cannot change a root, so a warning about one is given only once, when it enters the view.
  const knownRoots = new Set(before?.topology.roots);
  for (const [id, { isRoot, certificate }] of graph) {
    if (!isRoot || knownRoots.has(id) || isFullyDistrusted(store, certificate)) continue;
    const warning = rootPolicyWarning(certificate);
    if (warning) run.warn(warning);
  }

  const inputs = { graph, store, status, policy, clock: run };
  const { compilerVersion } = policy;
  const rootSetGeneration =
    recoveryEpoch ?? nextRootSetGeneration(previous, rootRoles(inputs), compilerVersion);
  const base = recoveryEpoch ? undefined : before;
  const epoch = epochAfter(base, recoveryEpoch);
  const composed = composeSnapshot({ ...inputs, epoch, rootSetGeneration }, base?.snapshot ?? EMPTY_SNAPSHOT);
  const snapshot = capHorizons(composed, key.delegation?.expires);
  if (before && hasConstraints(snapshot) && !hasConstraints(before.snapshot))
    run.warn(
      'it now has root constraints, so clients and origins that are too old to enforce them will refuse its updates; upgrade them to this version',
    );
  const numbers = { issuedAt: run.at, compilerVersion, rootSetGeneration };
  return nextState({ publisher: publisherOf(key), view }, base, snapshot, numbers, recoveryEpoch);
}

function hasConstraints({ certificates }: Snapshot): boolean {
  return certificates
    .entries()
    .some(([, { facts }]) => facts.some(({ value }) => value.kind === 'constrained'));
}

function checkRemovals({ view, previous, run }: ViewContext, changes: EpochChanges): void {
  const loss = previous && !run.force && massRemoval(previous.state, changes);
  if (!loss) return;
  if (run.dryRun) return run.warn(`it ${loss}, so a real run needs --force`);
  throw new UpdateError(
    'mass-removal',
    `view "${view}" ${loss}, so nothing was published; check the inputs, or repeat with --force`,
  );
}

function planFor({ previous, recoveryEpoch, run }: ViewContext, state: ClosureState): RetentionPlan {
  const history = [...(previous?.ledger.history ?? [])];
  // After a recovery, clients may hold lost epochs of the last profile, so origins must go on serving that profile.
  if (recoveryEpoch && previous) history.push({ ...history.pop()!, until: run.at + run.horizon });
  return planRetention(history, state, run.retain, recoveryEpoch);
}

/** Signs the checkpoint, and a delta or range from each earlier epoch that the feed supports. */
function signUpdates(
  { folder, previous, key, run }: ViewContext,
  state: ClosureState,
  plan: RetentionPlan,
  attachments: EpochAttachments,
): { files: Map<string, Buffer>; head: Head } {
  const checkpoint = signTransition(undefined, state, key);
  if (checkpoint.length > LIMITS.updateBytes)
    throw new InputError(
      `view "${state.view}" is too large for clients to fetch; give it fewer certificates`,
    );
  const files = new Map([[epochFile('checkpoint', state), checkpoint]]);
  const updates: Head['updates'] = [];
  for (const old of plan.bases) {
    const base = old.epoch === previous?.state.epoch ? previous.state : folder.loadBase(old);
    if (!base) {
      run.warn(
        `the checkpoint of epoch ${old.epoch} is missing or damaged, so clients at that epoch will fetch a new checkpoint`,
      );
      continue;
    }
    attachments.addSince(base.snapshot);
    const update = signTransition(base, state, key);
    files.set(transitionFile(old.epoch, state), update);
    updates.push([old.epoch, update.length]);
  }
  const head: Head = {
    format: 'lrplus-head/1',
    epoch: state.epoch,
    stateId: state.stateId,
    checkpointBytes: checkpoint.length,
    updates,
    earlier: plan.earlier,
    delegation: key.delegation && delegationFile(key.delegation),
  };
  const signedByOthers = plan.kept.flatMap((old) => (old.delegation === head.delegation ? [] : old.stateId));
  if (signedByOthers.length > 0) files.set(epochFile('past', state), signPast(signedByOthers, key));
  return { files, head };
}
