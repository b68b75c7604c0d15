import { UpdateError } from '../base/errors.js';
import { configId } from '../base/identity.js';
import { quoted } from '../base/text.js';
import { formatTime } from '../base/time.js';
import { diff, EMPTY_SNAPSHOT, type Patch } from '../state/patch.js';
import { advance, type ClosureState, lastHorizon, type Pin } from '../state/state.js';
import type { Delegation } from './delegation.js';
import { decodeCanonicalPatch } from './patch-codec.js';
import { isSigned } from './signature.js';
import { parseUpdate, payloadDigest, type Update } from './update.js';

/** Names one epoch. A client keeps its newest as a rollback floor, even if the rest of its state is lost. */
export type EpochId = Pick<ClosureState, 'epoch' | 'stateId'>;

/** A pin, with the delegation under which updates must be signed, if there is one. */
export type Signer = Pin & { readonly delegation?: Delegation | undefined };

/** For each refusal that a feed's recovery would end. */
export const CURE =
  'if the feed was restored from a backup, its operator must run "lrplus publish --recover"';

function checkPinned(update: Update, { publisher, view }: Pin): void {
  if (update.view !== view) {
    throw new UpdateError(
      'wrong-view',
      `the ${update.kind} is for view ${quoted(update.view)}, not "${view}"`,
    );
  }
  if (update.config !== configId(publisher, view)) {
    throw new UpdateError(
      'wrong-publisher',
      `the ${update.kind} is from a key other than the pinned publisher's`,
    );
  }
}

function checkSignature(update: Update, { publisher, delegation }: Signer): void {
  const { kind, message, signature, payload } = update;
  if (
    !isSigned(kind, message, signature, publisher, delegation) ||
    payloadDigest(payload) !== update.payloadDigest
  ) {
    throw new UpdateError(
      'bad-signature',
      `the ${kind} is not as the publisher signed it: it was damaged or altered`,
    );
  }
}

/** Parses an update and checks that the pinned publisher signed it for this view. */
export function authenticate(bytes: Uint8Array, pin: Signer): Update {
  const update = parseUpdate(bytes);
  checkPinned(update, pin);
  checkSignature(update, pin);
  return update;
}

export function checkNoFork(
  { from, to }: Update,
  floor: EpochId,
  keepEvidence?: () => string | undefined,
): void {
  if (![from, to].some((end) => end?.epoch === floor.epoch && end.stateId !== floor.stateId)) return;
  const advice = keepEvidence?.() ?? 'tell its operator';
  throw new UpdateError(
    'fork',
    `the publisher has signed two different states for epoch ${floor.epoch}; ${advice}; ${CURE}`,
  );
}

function checkNewer({ to }: Update, epoch: number): void {
  if (to.epoch <= epoch) {
    throw new UpdateError(
      'rollback',
      `epoch ${to.epoch} is not newer than the installed epoch ${epoch}; ${CURE}`,
    );
  }
}

function checkPredecessor({ kind, from }: Update, installed: ClosureState | undefined): void {
  if (!from) return;
  const { epoch, topologyVersion, stateId } = installed ?? {};
  if (from.epoch !== epoch || from.topologyVersion !== topologyVersion || from.stateId !== stateId) {
    throw new UpdateError(
      'wrong-predecessor',
      `the ${kind} starts from epoch ${from.epoch}, not from the installed state; ${CURE}`,
    );
  }
}

function checkConsecutive({ kind, from, to }: Update): void {
  if (kind === 'delta' && from && to.epoch !== from.epoch + 1) {
    throw new UpdateError('skipped-epoch', `a delta cannot go from epoch ${from.epoch} to epoch ${to.epoch}`);
  }
}

/**
 * A generation is the epoch of the change. Holding it above the installed epoch therefore holds it above
 * every generation that the stream ever had here, even if the stream was removed in between.
 */
function checkGenerations(changes: Patch, after: number, upTo: number): void {
  for (const change of changes.certificates.values()) {
    const stray = change?.facts.find((fact) => fact && (fact.generation <= after || fact.generation > upTo));
    if (stray) {
      throw new UpdateError(
        'generation-order',
        `a changed record has generation ${stray.generation}, where ${after + 1} to ${upTo} is due; ${CURE}`,
      );
    }
  }
}

function checkRoots(next: ClosureState, { to }: Update): void {
  if (
    next.recordsRoot !== to.recordsRoot ||
    next.topologyRoot !== to.topologyRoot ||
    next.stateId !== to.stateId
  ) {
    throw new UpdateError(
      'root-mismatch',
      "the update's content does not give the roots that the publisher signed",
    );
  }
}

function checkTopologyVersion(installed: ClosureState, next: ClosureState): void {
  const least = installed.topologyVersion + Number(next.topologyRoot !== installed.topologyRoot);
  if (next.topologyVersion < least) {
    throw new UpdateError(
      'topology-version',
      `topology version ${next.topologyVersion} must be at least ${least}; ${CURE}`,
    );
  }
}

/** One step cannot change the topology and change it back, so its version moves only with its root. */
function checkTopologyKept(installed: ClosureState, next: ClosureState): void {
  if (next.topologyRoot === installed.topologyRoot && next.topologyVersion !== installed.topologyVersion) {
    throw new UpdateError('topology-version', 'the topology version changes although the topology does not');
  }
}

function checkRootSetGeneration(installed: ClosureState, next: ClosureState): void {
  const before = installed.topology.roots;
  const after = next.topology.roots;
  const least = installed.rootSetGeneration + Number(before !== after && before.join() !== after.join());
  if (next.rootSetGeneration < least) {
    throw new UpdateError(
      'generation-order',
      `root-set generation ${next.rootSetGeneration} must be at least ${least}; ${CURE}`,
    );
  }
}

/** So every check of a horizon is a check of the delegation too, and a thief's state ends when that does. */
function checkHorizons(next: ClosureState, delegation: Delegation | undefined): void {
  if (!delegation || lastHorizon(next) <= delegation.expires) return;
  throw new UpdateError(
    'beyond-delegation',
    `the state has a horizon after ${formatTime(delegation.expires)}, when its key's delegation ends`,
  );
}

/** The install rules of the paper's appendix, for an update that `authenticate` returned. */
export function applyUpdate(update: Update, pin: Signer, installed?: ClosureState): ClosureState {
  const installedEpoch = installed?.epoch ?? 0;
  if (installed) checkNoFork(update, installed);
  checkNewer(update, installedEpoch);
  checkPredecessor(update, installed);
  checkConsecutive(update);

  const base = update.from && installed;
  const patch = decodeCanonicalPatch(base?.snapshot ?? EMPTY_SNAPSHOT, update.payload);
  const next = advance(pin, base, patch, update.to);
  checkRoots(next, update);
  checkHorizons(next, pin.delegation);

  const changes = installed && !base ? diff(installed.snapshot, next.snapshot) : patch;
  checkGenerations(changes, installedEpoch, next.epoch);
  if (installed) {
    checkTopologyVersion(installed, next);
    if (update.kind === 'delta') checkTopologyKept(installed, next);
    checkRootSetGeneration(installed, next);
  }
  return next;
}

/** Installs a checkpoint, delta or range delta over `installed`, which is left as it was. */
export function install(bytes: Uint8Array, pin: Pin, installed?: ClosureState): ClosureState {
  return applyUpdate(authenticate(bytes, pin), pin, installed);
}
