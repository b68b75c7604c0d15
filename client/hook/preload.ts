import '../runtime.js';
import fs from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { InputError, readOr } from '../../shared/base/errors.js';
import { log } from '../notice.js';
import { install } from './install.js';
import { loadVerifierCode } from './load.js';
import { settingsOfProcess } from './parent.js';
import { isReportOnly } from './settings.js';
import { inheritedSettings } from './workers.js';

// This file is also loaded with `require`, so it must have no top-level await. PKI.js and the state are loaded at the
// first connection, because loading them here would more than double the start-up time of a small program.

const [, script = '', ...words] = process.argv;

/**
 * Whether this process is the lrplus command, which NODE_OPTIONS reaches too. It must be able to fill and repair the
 * state folder, and it verifies its own connections. Only `serve` has others to protect: those to its proxy's service.
 */
function isOwnCommand(): boolean {
  const file = /lrplus(\.js)?$/.test(script) ? readOr('', () => fs.realpathSync(script), Error) : '';
  return /[\\/]dist[\\/]scripts[\\/]lrplus\.js$/.test(file) && words[0] !== 'serve';
}

/** Installs the hook with the settings of the registering thread, of the parent process or of the environment. */
export function preload(): void {
  if (isOwnCommand()) return;
  try {
    // A launcher such as `npx lrplus sync` must start without state too. Its own connections are still refused.
    const settings = inheritedSettings ?? settingsOfProcess(words.includes('lrplus'));
    install(settings, async () => (await loadVerifierCode()).openVerifier(settings), true);
  } catch (error) {
    if (!(error instanceof InputError && isMainThread)) throw error;
    if (isReportOnly(process.env)) return log(`REPORT ONLY, AND NOTHING IS CHECKED: ${error.message}`);
    log(error.message);
    process.exit(2);
  }
}
