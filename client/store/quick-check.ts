import path from 'node:path';
import { sameBytes } from '../../shared/base/bytes.js';
import { readOr } from '../../shared/base/errors.js';
import { readIfPresent } from '../../shared/io/files.js';
import { unseal } from '../../shared/update/container.js';
import type * as Folder from './folder.js';
import loadFolder from './load-folder.cjs';
import { damaged, decodePin, INTERMEDIATES_FILE, PIN_FILE, readKey, STATE_FILE } from './pin.js';

/** Whether the state file names the key and epoch that the pin file records. Throws if a checksum does not match. */
function looksValid(folder: string): boolean {
  const [pinBytes, stateBytes, intermediates] = [PIN_FILE, STATE_FILE, INTERMEDIATES_FILE].map((file) =>
    readIfPresent(path.join(folder, file)),
  );
  if (!pinBytes || !stateBytes) return false;
  if (intermediates) unseal(intermediates, 'installed-intermediates', damaged);
  const { publisher, floor } = decodePin(pinBytes);
  const state = unseal(stateBytes, 'state', damaged);
  if (!floor || !sameBytes(readKey(state), publisher)) return false;
  return Buffer.from(state.blob()).includes(floor.stateId, 'hex');
}

/** Throws what opening the folder would throw. For a quick start, a valid folder is not decoded. */
export function checkFolder(folder: string): void {
  if (readOr(false, () => looksValid(folder))) return;
  const { StateFolder } = (loadFolder as () => typeof Folder)();
  new StateFolder(folder).require();
}
