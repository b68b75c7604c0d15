import Module, { syncBuiltinESMExports } from 'node:module';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData, type setEnvironmentData } from 'node:worker_threads';
import { messageOf } from '../../shared/base/errors.js';
import { log } from '../notice.js';
import { ENTRIES, UNBUNDLE } from './flags.js';
import { readModulesInTurn } from './load.js';
import { ENVIRONMENT_KEY, isLoaderThread } from './workers.js';

/** What `loader-entry.ts` is given on the loader thread. */
export interface LoaderData {
  /** The key and value of the environment data, which a thread that started before registration has not inherited. */
  readonly environment: Parameters<typeof setEnvironmentData>;
  /** Set to 1 if the thread may have made TLS connections before it was protected. */
  readonly usedTls: Int32Array;
}

const UNPROTECTED = "Node's loader thread, which runs module hooks, is not protected";

/** Whether this thread has loaded one of Node's internal modules. Node has no other sign of a loader thread. */
function hasLoaded(name: string): boolean {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  return moduleLoadList?.includes(`NativeModule internal/modules/esm/${name}`) ?? false;
}

/** Installs the hook on the thread that runs this thread's module hooks, as soon as there is one. */
export function hookLoaderThread(): void {
  // This thread is itself a loader thread. It reads modules for another, so it too must survive a lack of descriptors.
  if (hasLoaded('worker')) return void readModulesInTurn();
  const { register } = Module;
  let attempted = false;

  function protect(): void {
    if (attempted) return;
    attempted = true;
    if (!ENTRIES) return log(`${UNPROTECTED}; ${UNBUNDLE}`);
    const data: LoaderData = {
      environment: [ENVIRONMENT_KEY, getEnvironmentData(ENVIRONMENT_KEY)],
      usedTls: new Int32Array(new SharedArrayBuffer(4)),
    };
    // Node 26 deprecates `register`, and a program that uses only `--loader` must not be warned about this call.
    const { noDeprecation } = process;
    Reflect.set(process, 'noDeprecation', true);
    try {
      register(pathToFileURL(ENTRIES.forLoaderThread), { data });
    } catch (error) {
      return log(`${UNPROTECTED}: ${messageOf(error)}`);
    } finally {
      Reflect.set(process, 'noDeprecation', noDeprecation);
    }
    if (Atomics.load(data.usedTls, 0) === 1)
      log(
        'module hooks ran before lrplus, and any connection that they have already opened is not checked; ' +
          'use "node --require lrplus/register"',
      );
  }

  Module.register = (...args: unknown[]): void => {
    protect();
    Reflect.apply(register, Module, args);
  };
  syncBuiltinESMExports();
  // A reference to `register` that was saved earlier starts the thread without passing through the function above.
  process.on('worker', (worker) => isLoaderThread(worker) && protect());
  if (hasLoaded('hooks')) protect();
}
