import path from 'node:path';
import { sameBytes } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { readIfPresent } from '../../shared/io/files.js';
import { unseal } from '../../shared/update/container.js';
import type * as Folder from './folder.js';
import loadFolder from './load-folder.cjs';
import { damaged, decodePin, INTERMEDIATES_FILE, PIN_FILE, readKey, STATE_FILE } from './pin.js';

/** All checksums hold, and the state's attestation names the epoch that the pin records. */
function isPlainlySound(folder: string): boolean {
  try {
    const [pinBytes, stateBytes, intermediates] = [PIN_FILE, STATE_FILE, INTERMEDIATES_FILE].map((file) =>
      readIfPresent(path.join(folder, file)),
    );
    if (!pinBytes || !stateBytes) return false;
    if (intermediates) unseal(intermediates, 'installed-intermediates', damaged);
    const { publisher, floor } = decodePin(pinBytes);
    const state = unseal(stateBytes, 'state', damaged);
    if (!floor || !sameBytes(readKey(state), publisher)) return false;
    return Buffer.from(state.blob()).includes(floor.stateId, 'hex');
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

/** Throws as opening the folder would. A sound one is not decoded, and the code for that is not loaded. */
export function checkFolder(folder: string): void {
  if (isPlainlySound(folder)) return;
  const { StateFolder } = (loadFolder as () => typeof Folder)();
  new StateFolder(folder).require();
}
