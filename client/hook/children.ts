import childProcess from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { readOr } from '../../shared/base/errors.js';
import { logOnce } from '../notice.js';
import {
  anchorFlags,
  anchorNodeOptions,
  ENTRIES,
  joinNodeOptions,
  nodeFlagsIn,
  PRELOAD_FLAG,
  splitNodeOptions,
  UNBUNDLE,
} from './flags.js';
import { describeParent, PARENT_VARIABLE } from './parent.js';
import { readGrants } from './read-grants.js';
import type { Settings } from './settings.js';

interface Launch {
  readonly file: string;
  /** The arguments after the program's name. */
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  readonly isFork: boolean;
}

/** What Node passes to `ChildProcess.prototype.spawn`. */
interface SpawnOptions {
  file?: unknown;
  args?: string[];
  envPairs?: string[];
  execPath?: string;
}

type Call = (this: unknown, ...args: unknown[]) => unknown;

const NAMES_HOOK = /lrplus\/register|client[\\/]register\.c?js/;
let current: { readonly settings: Settings; readonly description: string };

/** Whether `file` is the program that this process runs. Another Node may be too old to load the hook. */
function isThisNode({ file, env }: Launch): boolean {
  if (file === process.execPath) return true;
  if (!/^node(js)?$/.test(path.basename(file))) return false;
  const folders = file.includes('/') ? [''] : (env.PATH ?? '/usr/bin:/bin').split(path.delimiter);
  const isSameFile = (): boolean => {
    const found = folders.map((folder) => path.join(folder, file)).find((place) => fs.existsSync(place));
    return found !== undefined && fs.realpathSync(found) === process.execPath;
  };
  return readOr(false, isSameFile, Error);
}

/** Returns the flags that load the hook in a child that already has `flags`. */
function flagsToAdd(flags: readonly string[]): string[] {
  if (!ENTRIES || !PRELOAD_FLAG) {
    const notice = `a bundled lrplus cannot protect a child process; ${UNBUNDLE}`;
    if (!flags.some((flag) => NAMES_HOOK.test(flag))) logOnce(notice);
    return [];
  }
  // Node can neither save nor restore the hook in a start-up snapshot.
  if (flags.some((flag) => /^--build[-_]s(napshot|ea)/.test(flag))) return [];
  const cannotRequire = flags.some((flag) => /^--no[-_](experimental[-_])?require[-_]module$/.test(flag));
  const preload = cannotRequire ? `--import=${pathToFileURL(ENTRIES.forImport).href}` : PRELOAD_FLAG;
  return [preload, ...readGrants(flags, ENTRIES.packageFolder, current.settings)];
}

/**
 * A fork, and any child that runs this Node, gets the hook and the settings. Another program, such as a shell, gets only
 * the settings, and only if its command or environment shows that it may start a Node that loads the hook.
 */
function protect(launch: Launch): Launch {
  const env = { ...launch.env };
  if (env.NODE_OPTIONS) env.NODE_OPTIONS = anchorNodeOptions(env.NODE_OPTIONS);
  const nodeOptions = splitNodeOptions(env.NODE_OPTIONS ?? '');
  const isNode = isThisNode(launch);
  let { args } = launch;
  if (isNode || launch.isFork) {
    const added = flagsToAdd([...nodeOptions, ...nodeFlagsIn(args)]);
    args = anchorFlags(args);
    // A fork's `execPath` may be a script, which would not understand Node's flags.
    if (isNode) args = [...added, ...args];
    else env.NODE_OPTIONS = joinNodeOptions([...added, ...nodeOptions]);
  } else if (
    !env[PARENT_VARIABLE] &&
    ![...nodeOptions, launch.file, ...args].some((word) => NAMES_HOOK.test(word))
  )
    return launch;
  env[PARENT_VARIABLE] = current.description;
  return { ...launch, args, env };
}

/** Every asynchronous way to start a process ends in this method, even through a reference that was saved earlier. */
function hookSpawn(): void {
  const prototype = childProcess.ChildProcess.prototype as unknown as { spawn: Call };
  const { spawn } = prototype;
  prototype.spawn = function (given) {
    const options = (given ?? {}) as SpawnOptions;
    const { file, args: words, envPairs } = options;
    if (typeof file !== 'string' || !Array.isArray(words) || !Array.isArray(envPairs))
      return spawn.call(this, given);
    const env = Object.fromEntries(envPairs.map((pair) => pair.split(/(?<!^)=(.*)/s, 2) as [string, string]));
    const launch = { file, args: words.slice(1), env, isFork: options.execPath === file };
    const changed = protect(launch);
    if (changed !== launch) {
      options.args = [words[0]!, ...changed.args];
      options.envPairs = Object.entries(changed.env).map(([name, value]) => `${name}=${value}`);
    }
    return spawn.call(this, options);
  };
}

/** Copies the variables as Node does, which includes inherited properties. */
function copyOf(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const copy: NodeJS.ProcessEnv = {};
  for (const name in env) if (env[name] !== undefined) copy[name] = `${env[name]}`;
  return copy;
}

/** The synchronous functions share no public method, so each is wrapped. Node itself refuses invalid arguments. */
function hookSync(name: 'spawnSync' | 'execFileSync' | 'execSync'): void {
  const functions = childProcess as unknown as Record<typeof name, Call>;
  const original = functions[name];
  functions[name] = function (...given) {
    const [file, second, third] = given;
    const hasArgs = name !== 'execSync' && (Array.isArray(second) || second === undefined || second === null);
    const options = ((hasArgs ? third : second) ?? {}) as childProcess.SpawnSyncOptions;
    if (typeof file !== 'string' || typeof options !== 'object' || Array.isArray(options))
      return original.apply(this, given);
    const args = hasArgs ? ((second ?? []) as unknown[]).map(String) : [];
    const launch = { file, args, env: copyOf(options.env || process.env), isFork: false };
    const inShell = name === 'execSync' || Boolean(options.shell);
    const planned = inShell ? { ...launch, file: '', args: [file, ...args] } : launch;
    const changed = protect(planned);
    if (changed === planned) return original.apply(this, given);
    const rest = name === 'execSync' ? [] : [inShell ? args : changed.args];
    return original.call(this, file, ...rest, { ...options, env: changed.env });
  };
}

/** Sets the settings that the child processes of this thread get from now on. */
export function passToChildren(settings: Settings): void {
  current = { settings, description: describeParent(settings) };
}

/** Makes the Node processes that this thread starts install the hook too, whatever their directory and environment. */
export function hookChildren(): void {
  hookSpawn();
  for (const name of ['spawnSync', 'execFileSync', 'execSync'] as const) hookSync(name);
  syncBuiltinESMExports();
}
