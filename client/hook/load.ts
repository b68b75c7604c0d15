import fs from 'node:fs';
import { codeOf, InputError, messageOf } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { printable } from '../../shared/base/text.js';
import { monotonicNow, sleep } from '../../shared/io/timers.js';
import { ENTRIES } from './flags.js';
import { cachePackageFiles, findPackages, VERIFIER_PACKAGES } from './packages.js';
import type * as Verifier from './start.js';

// Node never retries a module or a package.json that it failed to read, so an import that runs out of file descriptors
// would break the hook for good. The import therefore starts only when descriptors are free, and then finishes within
// one turn of the event loop, so that the program cannot take them in the meantime.

const RETRY_INTERVAL = 20;

let code: Promise<typeof Verifier> | undefined;
let reserve: number[] | undefined;
let isStalled = false;

function block(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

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

/**
 * Whether a descriptor is free, and no other thread is opening files, as the thread pool does during a burst. The system
 * hands out the lowest free numbers, so a second probe that gets higher ones shows that files were opened in between.
 */
function hasRoom(): boolean {
  const probe = (): number[] | undefined => {
    const taken = takeDescriptors();
    close(taken && [...taken]);
    return taken;
  };
  const first = probe();
  if (first === undefined || first.length === 0) return first === undefined;
  block(1);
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

/** Opens a module for Node's synchronous loader. Only another thread can have taken the last descriptor meanwhile. */
function openModule(open: () => unknown): unknown {
  const deadline = monotonicNow() + LIMITS.descriptorWait;
  for (;;) {
    try {
      return open();
    } catch (error) {
      if (!isOutOfDescriptors(error) || monotonicNow() > deadline) throw error;
      block(RETRY_INTERVAL);
    }
  }
}

/** Diverts the calls of a function of `fs` that name a module by its URL. Returns a function that undoes the change. */
function divert(
  owner: object,
  name: string,
  handle: (file: URL, call: () => unknown) => unknown,
): () => void {
  const original = Reflect.get(owner, name) as (...args: unknown[]) => unknown;
  const patched = (...args: unknown[]): unknown => {
    const [file, options = 'r'] = args;
    const call = (): unknown => original.apply(owner, args);
    return file instanceof URL && options === 'r' && /\.[cm]?js$/.test(file.pathname)
      ? handle(file, call)
      : call();
  };
  Reflect.set(owner, name, patched);
  return () => {
    if (Reflect.get(owner, name) === patched) Reflect.set(owner, name, original);
  };
}

/** Makes Node read modules one at a time, and wait for a descriptor. Returns a function that undoes the change. */
export function readModulesInTurn(): () => void {
  // Node 20 reads many modules at once, and later versions read them synchronously.
  return process.versions.node.startsWith('20.')
    ? divert(fs.promises, 'readFile', readModule)
    : divert(fs, 'openSync', (_, open) => openModule(open));
}

/** Does what must come before the import. Returns false if descriptors are too scarce for the import to start. */
function prepareImport(): boolean {
  try {
    const packages = ENTRIES && findPackages(ENTRIES.packageFolder, VERIFIER_PACKAGES);
    if (!hasRoom()) return false;
    if (packages) cachePackageFiles(packages);
    return true;
  } catch (error) {
    // The import itself reports any other fault that matters.
    return !isOutOfDescriptors(error);
  }
}

function importVerifier(): Promise<typeof Verifier> {
  const undo = readModulesInTurn();
  return import('./start.js').finally(undo).catch((cause: unknown) => {
    const message = `lrplus could not load its verifier (${printable(messageOf(cause))}); restart the program`;
    throw new InputError(message, 'bad-input', { cause });
  });
}

/** Supplies the verifier's code on a thread that has loaded it already. */
export function setVerifierCode(loaded: typeof Verifier): void {
  code = Promise.resolve(loaded);
}

/** Loads the verifier's code, which includes PKI.js. The preload leaves it out, so that a program starts quickly. */
export async function loadVerifierCode(): Promise<typeof Verifier> {
  const deadline = monotonicNow() + LIMITS.descriptorWait;
  for (;;) {
    close(reserve);
    if (!code && prepareImport()) code = importVerifier();
    const pause = sleep(RETRY_INTERVAL, undefined, { ref: !code });
    const loaded = await (code ? Promise.race([code, pause]) : pause);
    if (loaded) return loaded;
    if ((!code || isStalled) && monotonicNow() > deadline)
      throw new InputError(
        'lrplus has no file descriptor to load its verifier with; open fewer files and sockets at once, or raise "ulimit -n"',
      );
  }
}
