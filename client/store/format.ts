import type { Reader } from '../../shared/base/bytes.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import type { StateId } from '../../shared/base/identity.js';
import type { HttpValidators, VerifiedState } from '../../shared/feed/catch-up.js';
import { decodeRoots, encodeRoots } from '../../shared/feed/layout.js';
import { isRoot } from '../../shared/state/graph.js';
import { diff, EMPTY_SNAPSHOT } from '../../shared/state/patch.js';
import { restore } from '../../shared/state/restore.js';
import type { Pin } from '../../shared/state/state.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import type { EpochId } from '../../shared/update/install.js';
import { decodePatch, encodePatch } from '../../shared/update/patch-codec.js';
import { PUBLIC_KEY_BYTES } from '../../shared/update/signature.js';
import { parseUpdate } from '../../shared/update/update.js';

/** The second copy of the pinned key and the rollback floor. Either file alone is enough to keep both. */
export interface PinRecord extends Pin {
  /** Absent until the first install is complete. */
  readonly floor?: EpochId | undefined;
  /** Of the head that announced the floor, at the feed whose address has this digest. */
  readonly cache?: (HttpValidators & { readonly feed: Digest }) | undefined;
}

function damaged(problem: string): InputError {
  return new InputError(problem, 'state-damaged');
}

function readKey(reader: Reader): Uint8Array {
  return Uint8Array.from(reader.take(PUBLIC_KEY_BYTES));
}

export function encodePin({ publisher, view, floor, cache }: PinRecord): Buffer {
  const writer = startContainer('pin').bytes(publisher).text(view);
  writer.flag(floor !== undefined);
  if (floor) writer.varint(floor.epoch).hex(floor.stateId);
  writer.flag(cache !== undefined);
  if (cache) writer.hex(cache.feed).text(cache.etag).text(cache.lastModified);
  return seal(writer);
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
  reader.end();
  return record;
}

export function encodeState({ state, roots, attestation }: VerifiedState): Buffer {
  const snapshot = encodePatch(EMPTY_SNAPSHOT, diff(EMPTY_SNAPSHOT, state.snapshot));
  return seal(
    startContainer('state').bytes(state.publisher).blob(attestation).blob(snapshot).blob(encodeRoots(roots)),
  );
}

/** `sync` checked the signature and the roots. Here the checksum shows that the file is as it left it. */
export function decodeState(bytes: Uint8Array): VerifiedState {
  const reader = unseal(bytes, 'state', damaged);
  const [publisher, attestation, snapshot, roots] = [
    readKey(reader),
    reader.blob(),
    reader.blob(),
    reader.blob(),
  ];
  reader.end();
  try {
    const { view, to } = parseUpdate(attestation);
    const state = restore({ publisher, view }, decodePatch(EMPTY_SNAPSHOT, snapshot), to);
    const rootIds = state.snapshot.certificates
      .entries()
      .flatMap(([id, { node }]) => (isRoot(node) ? id : []));
    return { state, attestation, roots: decodeRoots(roots, rootIds) };
  } catch (error) {
    throw error instanceof UpdateError ? damaged(error.message) : error;
  }
}
