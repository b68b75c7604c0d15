import './runtime.js';
import fs from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { InputError, readOr } from '../shared/base/errors.js';
import { install } from './hook/install.js';
import { loadVerifierCode } from './hook/load.js';
import { isReportOnly, optionsFromEnvironment, settingsOf, withSource } from './hook/settings.js';
import { inheritedSettings } from './hook/workers.js';
import { log } from './notice.js';

// The entry point of `node --import lrplus/register`. Workers load it with `--require`, so it must have no top-level
// await. PKI.js and the state are loaded at the first connection, because loading them here would more than double the
// start-up time of a small program.

const [, script = '', ...words] = process.argv;

/**
 * Whether this process is the lrplus command, which NODE_OPTIONS reaches too. It must be able to fill and repair the
 * state folder, and it verifies its own connections. Only `serve` has others to protect: those to its proxy's service.
 */
function isOwnCommand(): boolean {
  const file = /lrplus(\.js)?$/.test(script) ? readOr('', () => fs.realpathSync(script), Error) : '';
  return /[\\/]dist[\\/]scripts[\\/]lrplus\.js$/.test(file) && words[0] !== 'serve';
}

function preload(): void {
  const { state, ...options } = optionsFromEnvironment(process.env);
  // A launcher such as `npx lrplus sync` must start without state too. Its own connections are still refused.
  const mustStart = options.reportOnly === true || words.includes('lrplus');
  const settings = inheritedSettings ?? withSource(settingsOf(state, options), options, mustStart);
  install(settings, async () => (await loadVerifierCode()).openVerifier(settings));
}

try {
  if (!isOwnCommand()) preload();
} catch (error) {
  if (!(error instanceof InputError && isMainThread)) throw error;
  if (isReportOnly(process.env)) log(`REPORT ONLY, AND NOTHING IS CHECKED: ${error.message}`);
  else {
    log(error.message);
    process.exit(2);
  }
}
