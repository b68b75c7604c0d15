// .taprc loads this file into each test process, before tap's own loaders. It only saves time: every test also passes
// without it, as `node FILE`.

const fs = require('node:fs');
const Module = require('node:module');

// tap installs module hooks for TypeScript, for mocks and for `tap --changed`, and turns on source maps. The tests use
// none of these, and they cost a second in each process. Removing tap's plugins instead would make tap rebuild itself in
// every fresh clone, and would still leave the hook for `--changed`.
process.env.TAP_TYPE_STRIP_ONLY = '1';
for (const name of ['register', 'registerHooks']) if (name in Module) Module[name] = () => {};
Module.syncBuiltinESMExports();
process.setSourceMapsEnabled(false);
process.setSourceMapsEnabled = () => {};
// A forked child would inherit the flags that load those hooks.
process.execArgv = [];

const RAM_DISK = '/dev/shm';

function ramDiskHasRoom() {
  try {
    fs.accessSync(RAM_DISK, fs.constants.W_OK);
    const { bavail, bsize } = fs.statfsSync(RAM_DISK);
    return bavail * bsize > 2 ** 30;
  } catch {
    return false;
  }
}

// Feeds and state folders are flushed file by file, which is free on a RAM disk. The long tests stay on the real disk:
// they test durability, and run programs from their temporary folders.
if (process.argv[1]?.endsWith('.test.js') && !process.env.TMPDIR && ramDiskHasRoom())
  process.env.TMPDIR = RAM_DISK;
