// Only CommonJS can load a module on demand without awaiting, in a way that bundlers follow.
module.exports = (): unknown => require('./full-check.js') as unknown;
