import { type Reader, sameBytes } from '../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import type { StateId } from '../../shared/base/identity.js';
import type { Floor } from '../../shared/feed/floor.js';
import type { HttpValidators } from '../../shared/feed/source.js';
import type { Pin } from '../../shared/state/state.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { type Delegation, readDelegations, writeDelegations } from '../../shared/update/delegation.js';
import { PUBLIC_KEY_BYTES } from '../../shared/update/sizes.js';

export const STATE_FILE = 'state.lrp';
export const PIN_FILE = 'pin.lrp';
export const INTERMEDIATES_FILE = 'intermediates.lrp';

/** The pinned key and the rollback floor. The state file has both too, so they survive the loss of either file. */
export interface PinRecord extends Pin {
  /** The rollback floor. It is absent until the first sync is complete. */
  readonly floor?: Floor | undefined;
  /** The newest delegation that the client has seen. */
  readonly newest?: Delegation | undefined;
  /** The ETag and Last-Modified of the last head that was installed, with the hash of that feed's address. */
  readonly cache?: (HttpValidators & { readonly feed: Digest }) | undefined;
}

/** Throws unless `asked` has the key and view that the state in `place` is pinned to. */
export function checkPinned(place: string, pinned: Pin, asked: Pin): void {
  if (!sameBytes(pinned.publisher, asked.publisher)) {
    throw new UpdateError(
      'wrong-publisher',
      `${place} is pinned to another publisher's key; give the pinned key (a delegation does not change it), or use a new folder`,
    );
  }
  if (pinned.view !== asked.view)
    throw new UpdateError(
      'wrong-view',
      `${place} holds view "${pinned.view}"; use a new folder for "${asked.view}"`,
    );
}

export function damaged(problem: string): InputError {
  return new InputError(problem, 'state-damaged');
}

export function readKey(reader: Reader): Uint8Array {
  return Uint8Array.from(reader.take(PUBLIC_KEY_BYTES));
}

export function encodePin({ publisher, view, floor, newest, cache }: PinRecord): Buffer {
  const writer = startContainer('pin').bytes(publisher).text(view);
  writer.flag(floor !== undefined);
  if (floor) writer.varint(floor.epoch).hex(floor.stateId);
  writer.flag(cache !== undefined);
  if (cache) writer.hex(cache.feed).text(cache.etag).text(cache.lastModified);
  return seal(writeDelegations(writer, { delegation: floor?.delegation, newest }));
}

export function decodePin(bytes: Uint8Array): PinRecord {
  const reader = unseal(bytes, 'pin', damaged);
  const record = {
    publisher: readKey(reader),
    view: reader.text(),
    floor: reader.flag() ? { epoch: reader.varint(), stateId: reader.digest<StateId>() } : undefined,
    cache: reader.flag()
      ? { feed: reader.digest(), etag: reader.text(), lastModified: reader.text() }
      : undefined,
  };
  const { delegation, newest } = readDelegations(reader);
  reader.end();
  return { ...record, newest, floor: record.floor && { ...record.floor, delegation } };
}
