import { InputError } from '../shared/base/errors.js';
import { install } from './hook/install.js';
import { type HookOptions, settingsOf } from './hook/settings.js';
import { SocketVerifier } from './hook/socket-verifier.js';
import { InstalledState } from './installed-state.js';

export interface RegisterOptions extends HookOptions {
  /** The installed state to verify connections against: the path of a state folder, or the result of `openState`. */
  readonly state: string | InstalledState;
}

/**
 * Verifies every later outgoing TLS connection of this thread, and of the workers that it starts, in `derived` mode.
 * Registration cannot be undone or changed. Throws an `InputError` if the state is missing or damaged.
 */
export function register({ state, ...options }: RegisterOptions): void {
  const opened = typeof state === 'string' && state ? new InstalledState(state, {}) : state;
  if (!(opened instanceof InstalledState))
    throw new InputError('"state" must be a state folder, or what openState() resolved to');
  install(settingsOf(opened.folder, options), async () => new SocketVerifier(opened));
}
