// undici takes longer to load than all of lrplus, so it is loaded on demand, with a `require` that bundlers can follow.
module.exports = (): unknown => {
  try {
    require('node:tls');
  } catch {
    // An ESM bundle has no `require`, but the bundled undici needs a global one to load Node's built-in modules.
    const { createRequire } = process.getBuiltinModule('node:module');
    Object.assign(globalThis, { require: createRequire(process.execPath) });
  }
  return require('undici') as unknown;
};
