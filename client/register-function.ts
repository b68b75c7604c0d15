import { InputError } from '../shared/base/errors.js';
import { REGISTERED_STATE, thread } from './connection/registered.js';
import { install } from './hook/install.js';
import { type HookOptions, settingsOf, withSource } from './hook/settings.js';
import { openVerifier, startVerifier, stateFor } from './hook/start.js';
import { InstalledState, keepingAlive } from './installed-state.js';
import { pinOfSettings } from './store/full-check.js';

export interface RegisterOptions extends HookOptions {
  /** The path of a state folder, or the result of `openState`. With a `feed`, the folder is an optional cache. */
  readonly state?: string | InstalledState | undefined;
}

/** Registers with a state that the program has opened. Workers and child processes follow the same feed as it does. */
function registerOpened(state: InstalledState, options: HookOptions): void {
  const { following } = state.updater;
  const { feed = following?.feed, interval = following?.interval } = options;
  const pin = pinOfSettings(state.folder ?? 'the state', state.live.holdings.pin, options);
  const isFolderOptional = feed !== undefined || state.live.isFolderOptional;
  const settings = settingsOf(
    state.folder,
    { ...options, feed, interval },
    isFolderOptional ? pin : undefined,
  );
  state.live.adopt({ pin });
  const isFollowedByProgram = options.feed === undefined && options.interval === undefined;
  install(settings, () => startVerifier(state, settings, isFollowedByProgram));
}

/**
 * Verifies every later outgoing TLS connection of this thread, and of the workers and Node processes that it starts, in
 * `derived` mode. Registration cannot be undone or changed. Without a feed, it throws an `InputError` if the state is
 * missing or damaged, except in report-only mode.
 */
export function register({ state, ...options }: RegisterOptions): void {
  if (state instanceof InstalledState) return registerOpened(state, options);
  if (state !== undefined && !(typeof state === 'string' && state))
    throw new InputError('"state" must be a state folder, or what openState() resolved to');
  const settings = withSource(settingsOf(state, options), options);
  const opened = settings.reportOnly ? undefined : stateFor(settings);
  install(settings, () => (opened ? startVerifier(opened, settings) : openVerifier(settings)));
}

/**
 * Resolves to the state that `register` or `lrplus/register` verifies this thread's connections against, for example for
 * a health check. Like a connection, it waits for the first state, and rejects if none comes.
 */
export async function registeredState(): Promise<InstalledState> {
  const load = thread[REGISTERED_STATE];
  if (!load)
    throw new InputError(
      'lrplus is not registered in this thread; start it with "node --import lrplus/register"',
    );
  return keepingAlive(load()) as Promise<InstalledState>;
}
