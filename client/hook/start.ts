import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { InputError } from '../../shared/base/errors.js';
import { InstalledState } from '../installed-state.js';
import { StateFolder } from '../store/folder.js';
import { decodePin } from '../store/pin.js';
import { relayFromParent, relayToWorkers } from './relay.js';
import type { Settings } from './settings.js';
import { SocketVerifier } from './socket-verifier.js';
import { ENVIRONMENT_KEY, isInherited } from './workers.js';

/** Opens the state that the settings describe. With a feed, there may be none yet. */
export function stateFor({ folder, pin, problem }: Settings): InstalledState {
  if (problem) throw new InputError(problem);
  const pinned = pin === undefined ? undefined : decodePin(Buffer.from(pin, 'base64'));
  return new InstalledState(folder === undefined ? undefined : new StateFolder(folder), pinned);
}

/** Keeps a state current for this thread: from its folder, from the thread that registered, and from the feed. */
export async function startVerifier(state: InstalledState, settings: Settings): Promise<SocketVerifier> {
  const { live, updater, folder } = state;
  const { feed, interval } = settings;
  state.alwaysLogs = true;
  // Only threads with equal settings share a channel.
  const channel = `${ENVIRONMENT_KEY} ${JSON.stringify(settings)}`;
  if (isInherited(settings)) relayFromParent(state, channel);
  else relayToWorkers(state, channel);
  if (feed === undefined) {
    if (live.isFolderOptional) await updater.askOtherThread?.();
  } else if (updater.following?.feed !== feed) state.follow({ feed, interval });
  try {
    // Notice updates at once, so that a revoked connection leaves a library's pool before a request picks it.
    if (folder) fs.watch(folder, { persistent: false }, () => live.refresh()).on('error', () => {});
  } catch {
    // Without `fs.watch`, the periodic review and the check before each write still find every update.
  }
  return new SocketVerifier(state);
}

/**
 * Opens the state, and lets the event loop run before and after. Loading the code and decoding the state both block,
 * and together they could exceed the 250 ms after which `autoSelectFamily` abandons an address, even one that another
 * of the program's sockets has reached in the meantime.
 */
export async function openVerifier(settings: Settings): Promise<SocketVerifier> {
  await nextTurn();
  await nextTurn();
  const state = stateFor(settings);
  await nextTurn();
  return startVerifier(state, settings);
}
