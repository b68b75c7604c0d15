import { InputError } from '../shared/base/errors.js';
import { install } from './hook/install.js';
import { Judge } from './hook/socket-verifier.js';
import { type Policy, settingsOf } from './hook/settings.js';
import { InstalledState } from './installed-state.js';

export interface RegisterOptions extends Policy {
  /** A state folder, or what `openState` resolved to. */
  readonly state: string | InstalledState;
}

/**
 * Has every later outgoing TLS connection of this thread, and of the workers that it starts, judged in
 * `derived` mode. It cannot be undone or changed. It throws if the state is missing or damaged.
 */
export function register({ state, ...policy }: RegisterOptions): void {
  const opened = typeof state === 'string' && state ? new InstalledState(state, {}) : state;
  if (!(opened instanceof InstalledState))
    throw new InputError('"state" must be a state folder, or what openState() resolved to');
  install(settingsOf(opened.folder, policy), async () => new Judge(opened));
}
