import { verifyFile } from '../../shared/attachments/attachment.js';
import { encodeRoots, ROOTS } from '../../shared/attachments/roots.js';
import { Reader, Writer } from '../../shared/base/bytes.js';
import { UpdateError } from '../../shared/base/errors.js';
import type { VerifiedState } from '../../shared/feed/floor.js';
import { diff, EMPTY_SNAPSHOT } from '../../shared/state/patch.js';
import { restore } from '../../shared/state/restore.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { type Delegations, readDelegations, writeDelegations } from '../../shared/update/delegation.js';
import { decodePatch, encodePatch } from '../../shared/update/patch-codec.js';
import { parseUpdate } from '../../shared/update/update.js';
import { type LeafSetting, readLeafSetting, writeLeafSetting } from './leaf-setting.js';
import { damaged, readKey, STATE_FILE } from './pin.js';

/** The content of a state folder's state file. */
export interface StoredState extends VerifiedState, Delegations {
  /** The leaf status setting. It is absent until it first matters, and in files that the first release wrote. */
  readonly leafSetting?: LeafSetting | undefined;
}

export function encodeState({ state, roots, attestation, leafSetting, ...delegations }: StoredState): Buffer {
  // The leaf setting is appended to the signed statement, where older releases ignore it.
  const statement = new Writer().bytes(attestation);
  if (leafSetting !== undefined) writeLeafSetting(statement, leafSetting);
  const snapshot = encodePatch(EMPTY_SNAPSHOT, diff(EMPTY_SNAPSHOT, state.snapshot));
  const writer = startContainer('state').bytes(state.publisher).blob(statement.finish());
  return seal(writeDelegations(writer.blob(snapshot).blob(encodeRoots(roots.values())), delegations));
}

/** The signature is not verified again: `sync` did that, and the checksum shows that the file is undamaged since. */
export function decodeState(bytes: Uint8Array): StoredState {
  const reader = unseal(bytes, 'state', damaged);
  const publisher = readKey(reader);
  const statement = reader.blob();
  const snapshot = reader.blob();
  const roots = reader.blob();
  const delegations = readDelegations(reader);
  reader.end();
  try {
    const { view, to, attestation, payload } = parseUpdate(statement);
    const leafSetting = payload.length > 0 ? readLeafSetting(new Reader(payload, damaged)) : undefined;
    const state = restore({ publisher, view }, decodePatch(EMPTY_SNAPSHOT, snapshot), to);
    const digests = ROOTS.partsOf(state.snapshot, () => undefined).map(({ digest }) => digest);
    const parts = verifyFile(ROOTS, { name: STATE_FILE, digests }, roots);
    return { state, attestation, leafSetting, ...delegations, roots: ROOTS.open(parts, state.snapshot) };
  } catch (error) {
    throw error instanceof UpdateError ? damaged(error.message) : error;
  }
}
