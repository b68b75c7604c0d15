// Loaded on demand, since it takes longer than all of lrplus, and in a way that bundlers follow.
module.exports = (): unknown => {
  try {
    require('node:tls');
  } catch {
    // An ESM bundle, where undici looks for a global `require` whenever it first needs a module of Node's.
    const { createRequire } = process.getBuiltinModule('node:module');
    Object.assign(globalThis, { require: createRequire(process.execPath) });
  }
  return require('undici') as unknown;
};
