import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { ENTRIES } from './flags.js';
import type * as Verifier from './socket-verifier.js';

// Node never retries a module or a package.json that it failed to read, so an import that runs out of file descriptors
// would break the hook for good. The import therefore starts only when descriptors are free, and then finishes within
// one turn of the event loop, so that the program cannot take them in the meantime.

const RETRY_INTERVAL = 20;

let code: Promise<typeof Verifier> | undefined;
let reserve: number[] | undefined;
let isStalled = false;

function isOutOfDescriptors(error: unknown): boolean {
  return ['EMFILE', 'ENFILE'].includes(codeOf(error) ?? '');
}

/** Opens as many of `LIMITS.reservedDescriptors` as are free. Returns undefined if there is no file to open. */
function takeDescriptors(): number[] | undefined {
  if (!ENTRIES) return undefined;
  const taken: number[] = [];
  try {
    while (taken.length < LIMITS.reservedDescriptors) taken.push(fs.openSync(ENTRIES.forImport, 'r'));
  } catch (error) {
    if (!isOutOfDescriptors(error) && taken.length === 0) return undefined;
  }
  return taken;
}

function close(descriptors: number[] = []): void {
  for (const descriptor of descriptors.splice(0)) fs.closeSync(descriptor);
}

/** Sets descriptors aside at the first connection, because a burst that waits for the verifier may hold all others. */
export function reserveDescriptors(): void {
  if (!code) reserve ??= takeDescriptors() ?? [];
}

/** Whether a descriptor is free, and no other thread is opening files, as the thread pool does during a burst. */
function hasRoom(): boolean {
  const probe = (): number[] | undefined => {
    const taken = takeDescriptors();
    close(taken && [...taken]);
    return taken;
  };
  const first = probe();
  if (first === undefined || first.length === 0) return first === undefined;
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  const second = probe() ?? [];
  return second.length >= first.length && second.at(-1)! <= first.at(-1)! + LIMITS.reservedDescriptors;
}

/** Reads a module, and tries again for as long as no descriptor is free, because a failure would be final. */
async function readModule(file: URL): Promise<Buffer> {
  for (;;) {
    try {
      const source = fs.readFileSync(file);
      isStalled = false;
      return source;
    } catch (error) {
      isStalled = isOutOfDescriptors(error);
      if (!isStalled) throw error;
      await sleep(RETRY_INTERVAL, null, { ref: false });
    }
  }
}

/**
 * Makes Node 20, which reads many modules at once with `fs.promises.readFile`, read one at a time as later versions do.
 * Returns a function that undoes the change.
 */
export function readModulesInTurn(): () => void {
  const { readFile } = fs.promises;
  const patched = (...args: unknown[]): unknown => {
    const [file] = args;
    const isModule = args.length === 1 && file instanceof URL && /\.[cm]?js$/.test(file.pathname);
    return isModule ? readModule(file) : Reflect.apply(readFile, fs.promises, args);
  };
  Reflect.set(fs.promises, 'readFile', patched);
  return () => {
    if (fs.promises.readFile === patched) Reflect.set(fs.promises, 'readFile', readFile);
  };
}

/** Supplies the verifier's code on a thread that has loaded it already. */
export function setVerifierCode(loaded: typeof Verifier): void {
  code = Promise.resolve(loaded);
}

/** Loads the verifier's code, which includes PKI.js. The preload leaves it out, so that a program starts quickly. */
export async function loadVerifierCode(): Promise<typeof Verifier> {
  const deadline = performance.now() + LIMITS.descriptorWait;
  for (;;) {
    close(reserve);
    if (!code && hasRoom()) {
      const undo = readModulesInTurn();
      code = import('./socket-verifier.js').finally(undo);
    }
    const pause = sleep(RETRY_INTERVAL, undefined, { ref: !code });
    const loaded = await (code ? Promise.race([code, pause]) : pause);
    if (loaded) return loaded;
    if ((!code || isStalled) && performance.now() > deadline)
      throw new InputError(
        'lrplus has no file descriptor to load its verifier with; open fewer files and sockets at once, or raise "ulimit -n"',
      );
  }
}
