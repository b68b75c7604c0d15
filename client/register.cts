// The entry point of `node --require lrplus/register`, which workers and child processes are given too. Node also runs
// it on the loader thread, before any of the program's module hooks.

interface ModuleHooks {
  resolve(
    specifier: string,
    context: { parentURL: string },
    next: (specifier: string, context: object) => object,
  ): object;
  load(url: string, context: object, next: (url: string, context: object) => object): object;
}

/**
 * On the loader thread of Node 22, `require` cannot follow the imports of an ES module. These hooks do that for it, and
 * are enough for lrplus and its dependencies, which have no CommonJS files but those named `.cjs`.
 */
function fallbackHooks(): ModuleHooks {
  const { readFileSync } = process.getBuiltinModule('node:fs');
  const { createRequire, isBuiltin } = process.getBuiltinModule('node:module');
  const { pathToFileURL } = process.getBuiltinModule('node:url');

  function orElse(byNode: () => object, fallback: () => object): object {
    try {
      return byNode();
    } catch (error) {
      if (!(error instanceof Error && /\b(resolve|load)Sync\b/.test(error.message))) throw error;
      return { ...fallback(), shortCircuit: true };
    }
  }
  function locate(specifier: string, parent: string): object {
    if (isBuiltin(specifier)) return { url: specifier.replace(/^(node:)?/, 'node:') };
    return { url: pathToFileURL(createRequire(parent).resolve(specifier)).href };
  }
  function read(url: string): object {
    if (isBuiltin(url)) return { format: 'builtin', source: null };
    return {
      format: url.endsWith('.cjs') ? 'commonjs' : 'module',
      source: readFileSync(new URL(url), 'utf8'),
    };
  }
  return {
    resolve: (specifier, context, next) =>
      orElse(
        () => next(specifier, context),
        () => locate(specifier, context.parentURL),
      ),
    load: (url, context, next) =>
      orElse(
        () => next(url, context),
        () => read(url),
      ),
  };
}

function preload(): void {
  (require('./hook/preload.js') as { preload: () => void }).preload();
}

/** Loads the verifier's code too. Later it would pass through module hooks that may be waiting for a connection. */
function preloadOnLoaderThread(): void {
  const { registerHooks } = process.getBuiltinModule('node:module') as {
    registerHooks?: (hooks: ModuleHooks) => { deregister(): void };
  };
  const hooks = registerHooks?.(fallbackHooks());
  try {
    preload();
    const { setVerifierCode } = require('./hook/load.js') as { setVerifierCode: (code: unknown) => void };
    setVerifierCode(require('./hook/start.js'));
  } finally {
    hooks?.deregister();
  }
}

const { moduleLoadList } = process as { moduleLoadList?: string[] };
if (moduleLoadList?.includes('NativeModule internal/modules/esm/worker')) preloadOnLoaderThread();
else preload();
// Let this file run again. A child process loads it at start with its parent's settings, and may later set its own
// `LRPLUS_` variables and require it.
// In a bundle, `module` has no file name, and `require` may have no cache.
Reflect.deleteProperty(require.cache ?? {}, module.filename);
