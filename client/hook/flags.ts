import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { readOr } from '../../shared/base/errors.js';

const here = import.meta.url as string | undefined;
const fileAt = (relative: string): string => fileURLToPath(new URL(relative, here));

/** The files that load the hook in another thread or process. Undefined in a bundle, which has no such files. */
export const ENTRIES = here?.endsWith('/client/hook/flags.js')
  ? {
      forImport: fileAt('../register.js'),
      forRequire: fileAt('../register.cjs'),
      forLoaderThread: fileAt('./loader-entry.js'),
      packageFolder: fileAt('../../..'),
    }
  : undefined;

/**
 * The flag that loads the hook in a worker or a child process. Node's `--import` is not enough: it skips a worker that
 * is started with `eval`, and it runs after every `--require` and `--loader`.
 */
export const PRELOAD_FLAG = ENTRIES && `--require=${ENTRIES.forRequire}`;

export const UNBUNDLE = 'mark "lrplus" as external to the bundle';

const startFolder = readOr('/', () => process.cwd(), Error);

/** Returns the absolute form of a preload flag's value if it names the hook, and otherwise the value itself. */
function anchorValue(flag: string, value: string): string {
  if (!ENTRIES) return value;
  const isEntry = (): boolean =>
    [ENTRIES.forImport, ENTRIES.forRequire].includes(fs.realpathSync(path.resolve(startFolder, value)));
  if (value !== 'lrplus/register' && !(/^\..*register\.c?js$/.test(value) && readOr(false, isEntry, Error)))
    return value;
  return flag === '--import' ? pathToFileURL(ENTRIES.forImport).href : ENTRIES.forRequire;
}

/** Whether the word after `word` may be its value. Node lists a `--no-` form for most flags that take none. */
function mayTakeValue(word: string): boolean {
  return (
    /^-[^=]+$/.test(word) && !process.allowedNodeEnvironmentFlags.has(word.replace(/^-+(no-)?/, '--no-'))
  );
}

/** Returns the words of a command line that are for Node itself. They end at the script's name. */
export function nodeFlagsIn(words: readonly string[]): readonly string[] {
  const end = words.findIndex(
    (word, i) => word === '--' || !(word.startsWith('-') || mayTakeValue(words[i - 1] ?? '')),
  );
  return end < 0 ? words : words.slice(0, end);
}

/** Rewrites those of Node's flags that load the hook, so that they work from any directory. */
export function anchorFlags(words: readonly string[]): string[] {
  const { length } = nodeFlagsIn(words);
  return words.map((word, i) => {
    if (i >= length) return word;
    const previous = words[i - 1] ?? '';
    if (/^(--import|--require|-r)$/.test(previous)) return anchorValue(previous, word);
    return word.replace(
      /^(--import|--require)=(.*)$/s,
      (_, flag: string, value: string) => `${flag}=${anchorValue(flag, value)}`,
    );
  });
}

export function splitNodeOptions(text: string): string[] {
  const unquote = (_: string, inner: string): string => inner.replace(/\\(.)/gs, '$1');
  const words = text.match(/(?:[^ "]|"(?:\\.|[^"\\])*")+/gs) ?? [];
  return words.map((word) => word.replace(/"((?:\\.|[^"\\])*)"/gs, unquote));
}

export function joinNodeOptions(words: readonly string[]): string {
  return words.map((word) => (/[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word)).join(' ');
}

/** Does for the text of `NODE_OPTIONS` what `anchorFlags` does for a list. */
export function anchorNodeOptions(text: string): string {
  const words = splitNodeOptions(text);
  const anchored = anchorFlags(words);
  return anchored.every((word, i) => word === words[i]) ? text : joinNodeOptions(anchored);
}

/**
 * Rewrites this thread's flags, which programs copy to their workers and children, and removes the one that the hook
 * added when it started this thread or process.
 */
export function anchorOwnFlags(): void {
  const { execArgv, env } = process;
  execArgv.splice(0, Infinity, ...anchorFlags(execArgv.slice(execArgv[0] === PRELOAD_FLAG ? 1 : 0)));
  if (env.NODE_OPTIONS) env.NODE_OPTIONS = anchorNodeOptions(env.NODE_OPTIONS);
}
