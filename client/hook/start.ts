import fs from 'node:fs';
import { InputError } from '../../shared/base/errors.js';
import { nextTurn } from '../../shared/io/timers.js';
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
  // The state is opened at a moment that the program does not choose, so a clock that it mocks then must not be kept.
  const now = (): number => Date.now();
  return new InstalledState(folder === undefined ? undefined : new StateFolder(folder), pinned, now);
}

/**
 * Keeps a state current for this thread: from its folder, from the thread that registered, and from the feed. With
 * `isFollowedByProgram`, the program polls the feed itself, and decides when that stops.
 */
export async function startVerifier(
  state: InstalledState,
  settings: Settings,
  isFollowedByProgram = false,
): Promise<SocketVerifier> {
  const { live, updater, folder } = state;
  const { feed, interval } = settings;
  state.alwaysLogs = true;
  // Only threads with equal settings share a channel.
  const channel = `${ENVIRONMENT_KEY} ${JSON.stringify(settings)}`;
  if (isInherited(settings)) relayFromParent(state, channel);
  else relayToWorkers(state, channel);
  if (feed === undefined) {
    if (live.isFolderOptional) await updater.askOtherThread?.();
  } else if (!isFollowedByProgram) state.follow({ feed, interval });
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
