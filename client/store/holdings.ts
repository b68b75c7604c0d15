import { sameBytes } from '../../shared/base/bytes.js';
import { compareFloors, type Floor, floorOf, type VerifiedState } from '../../shared/feed/floor.js';
import { listingDigest } from '../../shared/leaves/listing.js';
import type { ClosureState, Pin } from '../../shared/state/state.js';
import { newerOf } from '../../shared/update/delegation.js';
import type { AttachmentParts, InstalledAttachments } from './attachments.js';
import type { LeafSetting } from './leaf-setting.js';
import type { PinRecord } from './pin.js';

/** A verified state with its attachments, which connections can be verified against. */
export interface Installation {
  readonly verified: VerifiedState;
  readonly parts: AttachmentParts;
  readonly attachments: InstalledAttachments;
  readonly leafSetting: LeafSetting | undefined;
}

/** What one holder, such as a state folder or a running program, has verified about a view. */
export interface Holdings {
  readonly pin?: PinRecord | undefined;
  readonly installed?: Installation | undefined;
  /** A later state whose attachments have not all arrived. Its refusals already apply. */
  readonly next?: VerifiedState | undefined;
}

export function isSamePin(a: Pin, b: Pin): boolean {
  return a.view === b.view && sameBytes(a.publisher, b.publisher);
}

export function isLater(a: VerifiedState, b: VerifiedState | undefined): boolean {
  return !b || compareFloors(floorOf(a), floorOf(b)) > 0;
}

/** Whether `target` is the floor's own state or a later one. Any other target would be a rollback or a fork. */
export function isAtOrAbove(target: Floor, floor: Floor | undefined): boolean {
  return !floor || target.stateId === floor.stateId || compareFloors(target, floor) > 0;
}

/** The latest epoch that a holder knows of. The pin record may name one whose state has been lost. */
export function floorIn({ pin, installed, next }: Holdings): Floor | undefined {
  const latest = next ?? installed?.verified;
  if (!latest) return pin?.floor;
  return pin?.floor && compareFloors(pin.floor, floorOf(latest)) > 0 ? pin.floor : floorOf(latest);
}

export function lacksEssentialAttachment(attachments: InstalledAttachments): boolean {
  return Object.values(attachments).includes('missing');
}

export function hasLeafStatus(state: ClosureState): boolean {
  return listingDigest(state.snapshot.sources) !== undefined;
}

/** Tells two installations of one state apart by their settings, and by which attachments they could open. */
export function variantOf({ leafSetting, attachments }: Installation): string {
  const opened = Object.entries(attachments).flatMap(([name, content]) =>
    content ? `${name} ${typeof content}` : [],
  );
  return [leafSetting, ...opened].join();
}

function chooseInstallation(ours: Holdings, offered: Installation | undefined): Installation | undefined {
  const { installed } = ours;
  if (!offered) return installed;
  if (!installed) return isAtOrAbove(floorOf(offered.verified), ours.pin?.floor) ? offered : undefined;
  // The installation in use is kept if it is equal, because the verifier's caches are keyed by its objects.
  if (offered.verified.state.stateId === installed.verified.state.stateId)
    return variantOf(offered) === variantOf(installed) ? installed : offered;
  return isLater(offered.verified, installed.verified) ? offered : installed;
}

function combinePins(ours: PinRecord | undefined, theirs: PinRecord | undefined): PinRecord | undefined {
  if (!ours || !theirs) return ours ?? theirs;
  const later = theirs.floor && isAtOrAbove(theirs.floor, ours.floor) ? theirs : ours;
  return { ...later, newest: newerOf(ours.newest, theirs.newest) };
}

/** Returns the latest of everything that two holders with the same pin have. It never goes back from `ours`. */
export function combine(ours: Holdings, theirs: Holdings): Holdings {
  const installed = chooseInstallation(ours, theirs.installed);
  const next = theirs.next && isLater(theirs.next, ours.next) ? theirs.next : ours.next;
  return {
    pin: combinePins(ours.pin, theirs.pin),
    installed,
    next: next && isLater(next, installed?.verified) ? next : undefined,
  };
}
