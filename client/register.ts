import './runtime.js';
import fs from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { InputError } from '../shared/base/errors.js';
import { install } from './hook/install.js';
import { loadVerifierCode } from './hook/load.js';
import { settingsFromEnvironment } from './hook/settings.js';
import { inheritedSettings } from './hook/workers.js';
import { checkFolder } from './store/quick-check.js';

// The entry point of `node --import lrplus/register`. Workers load it with `--require`, so it must have no top-level
// await. PKI.js and the state are loaded at the first connection, because loading them here would more than double the
// start-up time of a small program.

try {
  const settings = inheritedSettings ?? settingsFromEnvironment(process.env);
  checkFolder(settings.folder);
  install(settings, async () => (await loadVerifierCode()).openVerifier(settings.folder));
} catch (error) {
  if (!(error instanceof InputError && isMainThread)) throw error;
  fs.writeSync(2, `lrplus: ${error.message}\n`);
  process.exit(2);
}
