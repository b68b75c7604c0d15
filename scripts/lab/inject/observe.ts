import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { connect } from '../../../client/connect.js';
import type { ConnectOptions } from '../../../client/options.js';
import { LEAF_STATUS_FILES } from '../../../shared/attachments/leaf-status.js';
import { INTERMEDIATES_FILE, PIN_FILE, STATE_FILE } from '../../../client/store/pin.js';
import { InputError, Rejection, UpdateError } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { listFolder } from '../../../shared/io/files.js';
import type { ObservedOutcome } from './scenario.js';
import type { ByteTally } from './tally.js';

const REQUEST = 'GET / HTTP/1.1\r\nhost: localhost\r\n\r\n';

/** Returns the content of a state folder's installed files as one string, for comparison. */
function contentOf(folder: string): string {
  const files = [STATE_FILE, PIN_FILE, INTERMEDIATES_FILE].map((name) => path.join(folder, name));
  const leaves = path.join(folder, LEAF_STATUS_FILES.prefix);
  if (fs.existsSync(leaves)) files.push(...listFolder(leaves).map((name) => path.join(leaves, name)));
  return files.map((file) => (fs.existsSync(file) ? fs.readFileSync(file, 'hex') : '')).join();
}

/** Runs `act`, and reports its outcome and whether the state folder's content changed. */
export async function observe(folder: string, act: () => Promise<unknown>): Promise<ObservedOutcome> {
  const before = contentOf(folder);
  let result: Pick<ObservedOutcome, 'outcome' | 'message'> = { outcome: 'accepted', message: '' };
  try {
    await act();
  } catch (error) {
    if (!(error instanceof Rejection || error instanceof UpdateError || error instanceof InputError))
      throw error;
    result = { outcome: error.code, message: error.message };
  }
  return { ...result, applicationBytes: 0, stateUnchanged: contentOf(folder) === before };
}

/** Connects with the production client, and exchanges application data as soon as the client allows it. */
export async function observeConnection(
  folder: string,
  tally: ByteTally,
  options: ConnectOptions,
): Promise<ObservedOutcome> {
  let delivered = 0;
  const observed = await observe(folder, async () => {
    const socket = await connect({ host: '127.0.0.1', servername: 'localhost', ...options });
    const closed = new Promise((resolve) => socket.once('close', resolve));
    try {
      socket.on('data', (chunk: Buffer) => (delivered += chunk.length)).write(REQUEST);
      await once(socket, 'data', { signal: AbortSignal.timeout(LIMITS.responseTimeout) });
    } finally {
      socket.end();
      // The client watches its state folder while a connection is open, and would warn when the folder is deleted.
      await closed;
    }
  });
  return { ...observed, applicationBytes: delivered + (await tally.takeCount()) };
}
