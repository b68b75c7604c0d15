import { UpdateError } from '../../shared/base/errors.js';
import type { VerifiedState } from '../../shared/feed/catch-up.js';
import { decodeRoots, encodeRoots } from '../../shared/feed/layout.js';
import { isRoot } from '../../shared/state/graph.js';
import { diff, EMPTY_SNAPSHOT } from '../../shared/state/patch.js';
import { restore } from '../../shared/state/restore.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { decodePatch, encodePatch } from '../../shared/update/patch-codec.js';
import { parseUpdate } from '../../shared/update/update.js';
import { damaged, readKey } from './pin.js';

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
