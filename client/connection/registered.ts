/** Under this, every copy of lrplus in a thread finds the settings of `register`, as JSON. */
export const REGISTERED = Symbol.for('lrplus.register');

export const thread = globalThis as { [REGISTERED]?: string };

/** Whether `register` will judge a connection too, and by the state of another folder. */
export function isJudgedElsewhere(folder: string): boolean {
  const settings = thread[REGISTERED];
  return settings !== undefined && (JSON.parse(settings) as { folder: string }).folder !== folder;
}
