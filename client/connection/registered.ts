/** The global in which `register` stores its settings as JSON, for every copy of lrplus in the thread to read. */
export const REGISTERED = Symbol.for('lrplus.register');

export const thread = globalThis as { [REGISTERED]?: string };

/** Whether `register` is active in this thread with a state folder other than `folder`. */
export function isRegisteredElsewhere(folder: string): boolean {
  const settings = thread[REGISTERED];
  return settings !== undefined && (JSON.parse(settings) as { folder: string }).folder !== folder;
}
