import path from 'node:path';
import { Reader, sameBytes } from '../../shared/base/bytes.js';
import { readOr, UpdateError } from '../../shared/base/errors.js';
import { readIfPresent } from '../../shared/io/files.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import { LEAF_STATUS_FILES } from '../../shared/attachments/leaf-status.js';
import { findParts } from '../../shared/attachments/attachment.js';
import { EMPTY_SNAPSHOT } from '../../shared/state/patch.js';
import type { Source } from '../../shared/state/records.js';
import { unseal } from '../../shared/update/container.js';
import { readSources } from '../../shared/update/patch-codec.js';
import type * as FullCheck from './full-check.js';
import loadFullCheck from './load-full-check.cjs';
import { decodeLeafSetting, LEAF_SETTING_FILE } from './leaf-setting.js';
import {
  damaged,
  decodePin,
  INTERMEDIATES_FILE,
  PIN_FILE,
  type PinRecord,
  readKey,
  STATE_FILE,
} from './pin.js';
import type { StateSource } from './source.js';

/** Whether the folder has every file of leaf status that `snapshot`, the encoded content of its state, names. */
function hasLeafFiles(folder: string, snapshot: Uint8Array): boolean {
  const sources = readSources(new Reader(snapshot, damaged), new Map()) as Map<string, Source>;
  const files = new PartFolder(path.join(folder, LEAF_STATUS_FILES.prefix), LEAF_STATUS_FILES);
  const { missing } = findParts(LEAF_STATUS_FILES, { ...EMPTY_SNAPSHOT, sources }, (part) => files.get(part));
  return missing.length === 0;
}

/** Whether the state file has the pin file's key and epoch, and no file is missing. Throws if a checksum is wrong. */
function looksValid(folder: string): boolean {
  const [pinBytes, stateBytes, intermediates, leafSetting] = [
    PIN_FILE,
    STATE_FILE,
    INTERMEDIATES_FILE,
    LEAF_SETTING_FILE,
  ].map((file) => readIfPresent(path.join(folder, file)));
  if (!pinBytes || !stateBytes) return false;
  if (intermediates) unseal(intermediates, 'installed-intermediates', damaged);
  const { publisher, floor } = decodePin(pinBytes);
  const state = unseal(stateBytes, 'state', damaged);
  if (!floor || !sameBytes(readKey(state), publisher)) return false;
  if (!Buffer.from(state.blob()).includes(floor.stateId, 'hex')) return false;
  const skipsLeaves = leafSetting !== undefined && !decodeLeafSetting(leafSetting);
  return skipsLeaves || hasLeafFiles(folder, state.blob());
}

function pinnedIn(folder: string): PinRecord | undefined {
  const bytes = readIfPresent(path.join(folder, PIN_FILE));
  if (!bytes) return undefined;
  const { publisher, view } = decodePin(bytes);
  return { publisher, view };
}

/** Does what `checkSource` does. For a quick start, a valid folder is not decoded unless a key or a view is given. */
export function checkSourceQuickly(folder: string | undefined, source: StateSource): PinRecord | undefined {
  if (folder !== undefined && source.publisher === undefined && source.view === undefined) {
    // With a feed, a poll repairs the other files, so only the pin is needed.
    const pin = source.feed === undefined ? undefined : readOr(undefined, () => pinnedIn(folder));
    if (pin) return pin;
    if (
      source.feed === undefined &&
      readOr(false, () => readOr(false, () => looksValid(folder), UpdateError))
    )
      return undefined;
  }
  return (loadFullCheck as () => typeof FullCheck)().checkSource(folder, source);
}
