import { UpdateError, type UpdateReason } from '../base/errors.js';
import { configId } from '../base/identity.js';
import { quoted } from '../base/text.js';
import { formatTime } from '../base/time.js';
import { diff, EMPTY_SNAPSHOT, type Patch } from '../state/patch.js';
import { advance, type ClosureState, lastHorizon, type Pin } from '../state/state.js';
import type { Delegation } from './delegation.js';
import { decodeCanonicalPatch } from './patch-codec.js';
import { badSignature, isSigned, wrongPublisher } from './signature.js';
import { parseUpdate, payloadDigest, type Update } from './update.js';

/** Identifies one epoch. A client stores its newest epoch as the rollback floor, which survives a lost state file. */
export type EpochId = Pick<ClosureState, 'epoch' | 'stateId'>;

/** The pinned key and view, and the delegation (if any) that updates must be signed under. */
export type Signer = Pin & { readonly delegation?: Delegation | undefined };

/** Makes the error for a refusal that can also result from restoring a feed from a backup. */
export function recoverableError(code: UpdateReason, problem: string): UpdateError {
  const advice = 'if the feed was restored from a backup, its operator must run "lrplus publish --recover"';
  return new UpdateError(code, `${problem}; ${advice}`);
}

// "Rule N" refers to the install rules in docs/reference/protocol.md.

/** Rule 1. Stops an attacker from substituting a validly signed update of another view or publisher. */
function checkPinned(update: Update, { publisher, view }: Pin): void {
  if (update.view !== view) {
    throw new UpdateError(
      'wrong-view',
      `the ${update.kind} is for view ${quoted(update.view)}, not the pinned view "${view}"`,
    );
  }
  if (update.config !== configId(publisher, view)) throw wrongPublisher(update.kind);
}

/** Rule 1. Stops a feed server or a network attacker from forging or altering an update, and detects damage. */
function checkSignature(update: Update, { publisher, delegation }: Signer): void {
  const { kind, message, signature, payload } = update;
  if (!isSigned(kind, message, signature, publisher, delegation)) throw badSignature(kind);
  if (payloadDigest(payload) !== update.payloadDigest) throw badSignature(kind);
}

/** Parses an update and checks that the pinned publisher signed it for this view. */
export function authenticate(bytes: Uint8Array, pin: Signer): Update {
  const update = parseUpdate(bytes);
  checkPinned(update, pin);
  checkSignature(update, pin);
  return update;
}

/**
 * Rule 2. Detects equivocation: two different states signed for one epoch, by a compromised key or by a publisher
 * that was restored from a backup. `keepEvidence` saves the proof, and returns advice for the error message.
 */
export function checkNoFork(
  { from, to }: Update,
  floor: EpochId,
  keepEvidence?: () => string | undefined,
): void {
  if (![from, to].some((end) => end?.epoch === floor.epoch && end.stateId !== floor.stateId)) return;
  const advice = keepEvidence?.() ?? "tell the feed's operator";
  const problem = `the publisher has signed two different states for epoch ${floor.epoch}`;
  throw recoverableError('fork', `${problem}; ${advice}`);
}

/** Rule 3. Stops a rollback attack: replaying an old signed update to undo a revocation. */
function checkNewer({ to }: Update, epoch: number): void {
  if (to.epoch > epoch) return;
  throw recoverableError('rollback', `epoch ${to.epoch} is not newer than the installed epoch ${epoch}`);
}

/** Rule 3. Stops a mix-and-match attack: applying a delta to a state other than the one that it was made for. */
function checkPredecessor({ kind, from }: Update, installed: ClosureState | undefined): void {
  if (!from) return;
  const { epoch, topologyVersion, stateId } = installed ?? {};
  if (from.epoch === epoch && from.topologyVersion === topologyVersion && from.stateId === stateId) return;
  const problem = `the ${kind} starts from epoch ${from.epoch}, not from the installed state`;
  throw recoverableError('wrong-predecessor', problem);
}

/** Rule 3. Stops a delta from hiding skipped epochs. Only a range delta may span several epochs. */
function checkConsecutive({ kind, from, to }: Update): void {
  if (kind === 'delta' && from && to.epoch !== from.epoch + 1) {
    throw new UpdateError(
      'skipped-epoch',
      `a delta must advance one epoch, but this one goes from ${from.epoch} to ${to.epoch}`,
    );
  }
}

/**
 * Rule 6. Stops the rollback of a single record inside a newer epoch. A record's generation is the epoch of its
 * last change, so a generation above the installed epoch is above every earlier generation of that record, even
 * if the record was removed in between.
 */
function checkGenerations(changes: Patch, after: number, upTo: number): void {
  for (const change of changes.certificates.values()) {
    const bad = change?.facts.find((fact) => fact && (fact.generation <= after || fact.generation > upTo));
    if (!bad) continue;
    const problem = `a changed record has generation ${bad.generation}, outside the allowed range ${after + 1} to ${upTo}`;
    throw recoverableError('generation-order', problem);
  }
}

/** Rule 5. Stops a faulty publisher or payload from giving clients different content under one signed state id. */
function checkMerkleRoots({ recordsRoot, topologyRoot, stateId }: ClosureState, { to }: Update): void {
  if (recordsRoot === to.recordsRoot && topologyRoot === to.topologyRoot && stateId === to.stateId) return;
  throw new UpdateError(
    'root-mismatch',
    "the update's content does not match the Merkle roots that the publisher signed; tell the feed's operator",
  );
}

/** Rule 7. Stops a rollback of the certificate graph, and a changed graph that reuses a version number. */
function checkTopologyVersion(installed: ClosureState, next: ClosureState): void {
  const least = installed.topologyVersion + Number(next.topologyRoot !== installed.topologyRoot);
  if (next.topologyVersion >= least) return;
  const problem = `the update has topology version ${next.topologyVersion}, but it must be at least ${least}`;
  throw recoverableError('topology-version', problem);
}

/** Rule 7. Catches a publisher that misnumbers a delta: one epoch cannot change the topology and change it back. */
function checkTopologyKept(installed: ClosureState, next: ClosureState): void {
  if (next.topologyRoot === installed.topologyRoot && next.topologyVersion !== installed.topologyVersion) {
    throw new UpdateError('topology-version', 'the delta changes the topology version but not the topology');
  }
}

/** Rule 8. Stops two root sets from sharing a profile id, which would make origins pick chains for the wrong roots. */
function checkRootSetGeneration(installed: ClosureState, next: ClosureState): void {
  const before = installed.topology.roots;
  const after = next.topology.roots;
  const least = installed.rootSetGeneration + Number(before !== after && before.join() !== after.join());
  if (next.rootSetGeneration >= least) return;
  const problem = `the update has root-set generation ${next.rootSetGeneration}, but it must be at least ${least}`;
  throw recoverableError('generation-order', problem);
}

/** Rule 1. Stops an attacker with a compromised signing key from signing state that outlives the key's delegation. */
function checkHorizons(next: ClosureState, delegation: Delegation | undefined): void {
  if (!delegation || lastHorizon(next) <= delegation.expires) return;
  throw new UpdateError(
    'beyond-delegation',
    `the state has a horizon after ${formatTime(delegation.expires)}, when the signing key's delegation expires; tell the feed's operator`,
  );
}

/** Applies the install rules of the paper's appendix to an update from `authenticate`, and returns the new state. */
export function applyUpdate(update: Update, pin: Signer, installed?: ClosureState): ClosureState {
  const installedEpoch = installed?.epoch ?? 0;
  if (installed) checkNoFork(update, installed);
  checkNewer(update, installedEpoch);
  checkPredecessor(update, installed);
  checkConsecutive(update);

  const base = update.from && installed;
  // Rule 4. Decoding and `advance` refuse an ambiguous or inconsistent payload, which clients could read differently.
  const patch = decodeCanonicalPatch(base?.snapshot ?? EMPTY_SNAPSHOT, update.payload);
  const next = advance(pin, base, patch, update.to);
  checkMerkleRoots(next, update);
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

/** Verifies a checkpoint, delta or range delta and returns the new state. `installed` is not modified. */
export function install(bytes: Uint8Array, pin: Pin, installed?: ClosureState): ClosureState {
  return applyUpdate(authenticate(bytes, pin), pin, installed);
}
