/** The global in which `register` stores its settings as JSON, for every copy of lrplus in the thread to read. */
export const REGISTERED = Symbol.for('lrplus.register');

/** The global that holds a function which resolves to the registered state. */
export const REGISTERED_STATE = Symbol.for('lrplus.register.state');

export const thread = globalThis as { [REGISTERED]?: string; [REGISTERED_STATE]?: () => Promise<unknown> };

/** Whether `register` is active in this thread with a state other than the one in `folder`. */
export function isRegisteredElsewhere(folder: string | undefined): boolean {
  const settings = thread[REGISTERED];
  return (
    settings !== undefined && (!folder || (JSON.parse(settings) as { folder?: string }).folder !== folder)
  );
}
