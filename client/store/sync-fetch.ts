import { extraAttachments } from '../../shared/attachments/kinds.js';
import { InputError, readOr, UpdateError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import { catchUp, type CatchUpResult } from '../../shared/feed/catch-up.js';
import { fetchAttachment } from '../../shared/feed/fetch-attachment.js';
import type { VerifiedState } from '../../shared/feed/floor.js';
import { makeFolder } from '../../shared/io/files.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import { newerOf } from '../../shared/update/delegation.js';
import { parseUpdate } from '../../shared/update/update.js';
import { type AttachmentParts, type AttachmentSettings, decodeAttachment } from './attachments.js';
import { installedFloorIn } from './folder.js';
import { floorIn, isLater, isSamePin } from './holdings.js';
import type { PinRecord } from './pin.js';
import { changeFolder, checkWritable } from './save.js';
import type { SyncRun } from './sync-run.js';

/** `feed` is the hash of the feed's address, so that a saved ETag is sent only to the feed that it came from. */
export async function fetchState(run: SyncRun, feed: string): Promise<CatchUpResult> {
  const { folder, start, reader, live, onDetour } = run;
  const floor = floorIn(start);
  const held = [start.next, start.installed?.verified].find(
    (each) => each && each.state.stateId === floor?.stateId,
  );
  const isCacheValid = (pin?: PinRecord): boolean =>
    pin?.cache?.feed === feed && pin.floor?.stateId === floor?.stateId;
  const validators = [live?.holdings.pin, start.pin].find(isCacheValid)?.cache;
  const onFork = (update: Uint8Array): string | undefined => {
    const evidence = held ? [held.attestation, update] : [update];
    const place = readOr(undefined, () => folder?.saveForkEvidence(evidence, floor?.delegation));
    return place && `the signed statements are kept in ${place}`;
  };
  try {
    const update = await catchUp(reader, { held, floor, validators, onFork, onDetour });
    // If an earlier poll fetched this state but did not install it, report that poll's update instead of `none`.
    const { verified } = update;
    const isResumed =
      verified === start.next && verified.state.stateId !== run.before?.verified?.state.stateId;
    return isResumed ? { ...update, via: parseUpdate(verified.attestation).kind } : update;
  } finally {
    await recordDelegation(run);
  }
}

/** Records a newer delegation at once, so that it revokes the old key even if nothing can be installed. */
async function recordDelegation(run: SyncRun): Promise<void> {
  const pin = { ...run.reader.pin, newest: run.reader.newest };
  run.live?.adopt({ pin });
  const floor = run.before && installedFloorIn(run.before);
  if (!floor || pin.newest?.digest === run.before?.pin?.newest?.digest) return;
  await run.store((folder) =>
    changeFolder(folder, pin, run, (now) => {
      folder.pinFile.write({
        ...pin,
        floor: now.pin?.floor ?? floor,
        newest: newerOf(now.pin?.newest, pin.newest),
      });
      return true;
    }),
  );
}

/**
 * Applies the refusals of a new state in a running program until it can be installed, and saves that state for the
 * program's next run. The file needs no lock, because it can only add refusals.
 */
export function announce({ live, folder, reader }: SyncRun, verified: VerifiedState): void {
  if (!live) return;
  live.adopt({ next: verified });
  if (!folder) return;
  readOr(undefined, () => {
    // Another process may have saved a later state while this one was being fetched.
    const now = folder.read();
    if (now.pin && !isSamePin(now.pin, reader.pin)) return;
    if (!isLater(verified, now.next ?? now.verified)) return;
    checkWritable(folder, now, reader.pin);
    makeFolder(folder.location);
    folder.nextFile.write({ ...verified, newest: reader.newest });
  });
}

export async function fetchAttachments(
  run: SyncRun,
  verified: VerifiedState,
  wanted: AttachmentSettings,
): Promise<AttachmentParts> {
  const { folder, live, start, reader, onDetour } = run;
  const { state } = verified;
  const parts: AttachmentParts = {};
  const unfinished = live?.unfinishedParts;
  const gathered = new Map<Digest, Buffer>();
  let isAnnounced = false;
  const onDownload = (): void => {
    if (!isAnnounced) announce(run, verified);
    isAnnounced = true;
  };
  for (const [name, kind] of extraAttachments()) {
    if (wanted[name] === false) continue;
    const inMemory = (live?.holdings ?? start).installed?.parts[name];
    const store = folder?.attachments.stores.get(name);
    try {
      parts[name] = await fetchAttachment(reader, kind, state, {
        // A stored file may belong to another state, so it is checked by its digest and not by the faster CRC.
        held: ({ digest }) => {
          const kept = unfinished?.get(digest);
          if (kept) gathered.set(digest, kept);
          return kept ?? inMemory?.get(digest) ?? readOr(undefined, () => store?.get({ digest }));
        },
        share: async (_, download) => {
          const downloaded = await download();
          for (const [digest, content] of downloaded) gathered.set(digest, content);
          return downloaded;
        },
        // The program may exit at any moment of a poll. Any other sync leaves the folder as it was if it fails.
        keep: run.isPoll && store instanceof PartFolder ? store : undefined,
        onDownload,
        onDetour,
      });
      // Parts can match the signed state and still be unreadable, for example if their format is newer.
      decodeAttachment(kind, state, parts[name]);
    } catch (error) {
      if (live) live.unfinishedParts = gathered;
      const advice = kind.fetchAdvice ? `; ${kind.fetchAdvice}` : '';
      if (error instanceof InputError || error instanceof UpdateError)
        error.message = `nothing was installed, because the view's ${kind.label} could not be loaded: ${error.message}${advice}`;
      throw error;
    }
  }
  if (live) live.unfinishedParts = undefined;
  return parts;
}
