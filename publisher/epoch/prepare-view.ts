import { groupBy } from '../../certs/certificate.js';
import { rootPolicyWarning } from '../../certs/path/policies.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { formatTime } from '../../shared/base/time.js';
import { encodeRoots, epochFile, type Head, rootsFile, transitionFile } from '../../shared/feed/layout.js';
import { EMPTY_SNAPSHOT, type Snapshot } from '../../shared/state/patch.js';
import type { ClosureState } from '../../shared/state/state.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';
import { signPast } from '../../shared/update/past.js';
import { publisherOf, type SigningKey } from '../../shared/update/signature.js';
import type { PublishedEpoch, ViewFolder } from '../feed/folder.js';
import { IntermediateFiles } from '../feed/intermediates.js';
import { encodeLedger, type Ledger } from '../feed/ledger.js';
import { planRetention, type RetentionPlan } from '../feed/retention.js';
import { nextState, signTransition } from '../feed/transition.js';
import type { Corpus, LeftOutCertificate } from '../graph/corpus.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RunSettings } from '../settings.js';
import { isOff, type RootStore } from '../sources/root-store.js';
import type { DecidedView, Decision } from '../status/decide.js';
import type { LeafFileStore } from '../status/leaf-edition.js';
import { OPERATOR } from '../status/memory.js';
import { composeSnapshot, endingBy, rootRoles } from './compose.js';
import { leafFilesFor, type LeafReport } from './leaf-files.js';
import { startOf } from './numbering.js';
import { nextRootSetGeneration } from './root-set.js';
import { changesBetween, type EpochChanges, massRemoval, shapeOf, type ViewShape } from './summary.js';

export interface ViewReport extends ViewShape {
  readonly epoch: number;
  readonly stateId: string;
  readonly profileId: string;
  readonly topologyVersion: number;
  readonly compilerVersion: number;
  readonly rootSetGeneration: number;
  readonly checkpointBytes: number;
  /** 0 in the first epoch, which has no delta. */
  readonly deltaBytes: number;
  /** By the epoch that the range starts from. */
  readonly rangeBytes: Readonly<Record<string, number>>;
  readonly rootsBytes: number;
  /** Of the file with all of them, which only clients that ask for them fetch. */
  readonly intermediatesBytes: number;
  /** Present if the view has leaf status. */
  readonly leafStatus?: LeafReport;
  readonly sources: Readonly<Record<string, { readonly contract: string; readonly horizon: string }>>;
  readonly changes: EpochChanges;
  /** How many certificates are on no lineage, by reason. */
  readonly unused: Readonly<Record<string, number>>;
}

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

export interface PublishContext {
  readonly run: RunSettings;
  readonly key: SigningKey & { readonly delegation?: Delegation | undefined };
  readonly corpus: Corpus;
  readonly decision: Decision;
  readonly leafStore: LeafFileStore;
}

/** The operator cannot change a root, so this is said once, as it enters the view. */
function warnOfNewRoots(
  graph: ViewGraph,
  store: RootStore,
  before: ClosureState | undefined,
  warn: RunSettings['warn'],
): void {
  const known = new Set(before?.topology.roots);
  for (const [id, { isRoot, certificate }] of graph) {
    const warning = isRoot && !known.has(id) && !isOff(store, certificate) && rootPolicyWarning(certificate);
    if (warning) warn(warning);
  }
}

function hasConstraints(snapshot: Snapshot): boolean {
  return snapshot.certificates
    .entries()
    .some(([, { facts }]) => facts.some(({ value }) => value.kind === 'constrained'));
}

function signFiles(
  state: ClosureState,
  plan: RetentionPlan,
  folder: ViewFolder,
  previous: PublishedEpoch | undefined,
  intermediates: IntermediateFiles,
  { key, run }: PublishContext,
): { files: Map<string, Buffer>; head: Head } {
  const checkpoint = signTransition(undefined, state, key);
  if (checkpoint.length > LIMITS.updateBytes)
    throw new InputError(`view "${state.view}" is too large for clients to fetch`);
  const files = new Map([[epochFile('checkpoint', state), checkpoint]]);
  const updates: Head['updates'] = [];
  for (const old of plan.bases) {
    const base = old.epoch === previous?.state.epoch ? previous.state : folder.loadBase(old);
    if (!base) {
      run.warn(`the checkpoint of epoch ${old.epoch} is missing or damaged, so there is no range from it`);
      continue;
    }
    intermediates.addSince(base.snapshot);
    const update = signTransition(base, state, key);
    files.set(transitionFile(old.epoch, state), update);
    updates.push([old.epoch, update.length]);
  }
  const { epoch, stateId } = state;
  const head: Head = {
    format: 'lrplus-head/1',
    epoch,
    stateId,
    checkpointBytes: checkpoint.length,
    updates,
    earlier: plan.earlier,
    delegation: key.delegation && delegationFile(key.delegation),
  };
  const inherited = plan.history.slice(0, -1).filter(({ delegation }) => delegation !== head.delegation);
  if (inherited.length > 0)
    files.set(
      epochFile('past', state),
      signPast(
        inherited.map((old) => old.stateId),
        key,
      ),
    );
  return { files, head };
}

function reportOn(
  state: ClosureState,
  head: Head,
  { memory }: DecidedView,
): Omit<ViewReport, 'rootsBytes' | 'intermediatesBytes' | 'changes' | 'unused'> {
  const { epoch, stateId, topologyVersion, compilerVersion, rootSetGeneration } = state;
  const operator = memory.sources.find(({ name }) => name === OPERATOR)!;
  return {
    epoch,
    ...shapeOf(state),
    stateId,
    profileId: state.profile,
    topologyVersion,
    compilerVersion,
    rootSetGeneration,
    checkpointBytes: head.checkpointBytes,
    deltaBytes: head.updates.find(([from]) => from === epoch - 1)?.[1] ?? 0,
    rangeBytes: Object.fromEntries(head.updates.filter(([from]) => from < epoch - 1)),
    sources: Object.fromEntries(
      [...state.snapshot.sources, [OPERATOR, operator] as const].map(([name, { contract, horizon }]) => [
        name,
        { contract, horizon: formatTime(horizon) },
      ]),
    ),
  };
}

export function prepareView(view: string, folder: ViewFolder, context: PublishContext): PreparedView {
  const { key, corpus, decision } = context;
  const run = { ...context.run, warn: (message: string) => context.run.warn(`view "${view}": ${message}`) };
  const { previous, leap } = startOf(view, folder, decision.memory, key.delegation, run);
  const before = previous?.state;
  const status = decision.views.get(view)!;
  const { graph } = status;
  const { policy } = status.memory;
  const store = corpus.stores.get(view)!;
  warnOfNewRoots(graph, store, before, run.warn);

  const roots = new Map(
    [...graph].flatMap(([id, { isRoot, certificate }]) => (isRoot ? [[id, certificate.der] as const] : [])),
  );
  const inputs = { graph, store, status, policy, clock: run };
  const rootSetGeneration =
    leap ?? nextRootSetGeneration(previous, rootRoles(inputs), policy.compilerVersion);
  const base = leap ? undefined : before;
  const epoch = leap ?? (before?.epoch ?? 0) + 1;
  const snapshot = endingBy(
    key.delegation?.expires,
    composeSnapshot({ ...inputs, epoch, rootSetGeneration }, base?.snapshot ?? EMPTY_SNAPSHOT),
  );
  if (before && hasConstraints(snapshot) && !hasConstraints(before.snapshot))
    run.warn(
      'it now has root constraints, and a client or origin too old to enforce them refuses its updates; upgrade those',
    );
  const edition = { issuedAt: run.at, compilerVersion: policy.compilerVersion, rootSetGeneration };
  const state = nextState({ publisher: publisherOf(key), view }, base, snapshot, edition, leap);
  const changes = changesBetween(before, state, graph);
  const loss = before && !run.force && massRemoval(before, changes);
  if (loss && !run.dryRun) {
    throw new UpdateError(
      'mass-removal',
      `view "${view}" ${loss}, so nothing was published; check the inputs, or repeat with --force`,
    );
  }
  if (loss) run.warn(`it ${loss}, so a real run needs --force`);

  const past = previous?.ledger.history ?? [];
  // Clients may hold lost epochs of the last profile, so origins must go on serving it.
  const plan = planRetention(
    past.map((old) => (leap && old === past.at(-1) ? { ...old, until: run.at + run.horizon } : old)),
    state,
    run.retain,
    leap,
  );
  const intermediates = new IntermediateFiles(snapshot, (id) => graph.get(id)!.certificate, folder, run.warn);
  const { files, head } = signFiles(state, plan, folder, previous, intermediates, { ...context, run });
  const rootsContent = encodeRoots(roots);
  files.set(rootsFile(state.topology.roots), rootsContent);
  const leaves = leafFilesFor(
    view,
    status.leaves,
    context.leafStore,
    previous?.ledger.history.at(-1)?.leafFiles,
  );
  for (const [file, content] of [...intermediates.files, ...leaves.files]) files.set(file, content);
  const history = plan.history.with(-1, {
    ...plan.history.at(-1)!,
    intermediatesFiles: [...intermediates.files.keys()],
    leafFiles: [...leaves.files.keys()],
    delegation: head.delegation,
  });
  const ledger: Ledger = { format: 2, head, history, run: decision.memory.run };

  const unused = corpus.unusedBy(graph);
  const reasons = [...groupBy(unused, ({ reason }) => reason)].map(
    ([reason, group]) => [reason, group.length] as const,
  );
  const report = {
    ...reportOn(state, head, status),
    rootsBytes: rootsContent.length,
    intermediatesBytes: intermediates.bytes,
    ...(leaves.report && { leafStatus: leaves.report }),
    changes,
    unused: Object.fromEntries(reasons),
  };
  return {
    folder,
    files,
    ledger,
    signedLedger: encodeLedger(ledger, view, key),
    sources: snapshot.sources,
    report,
    unused,
  };
}
