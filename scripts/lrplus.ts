#!/usr/bin/env node
import { Command } from 'commander';
import { VERSION } from '../shared/base/version.js';
import { reportFailure } from './cli/output.js';
import { addCommands } from './commands.js';

const args = process.argv.slice(2);
const chosen = args[0] === 'help' ? args[1] : args[0];

const program = new Command('lrplus')
  .description('Makes TLS clients refuse revoked and distrusted CAs, using the LR+ protocol.')
  .addHelpText(
    'after',
    '\nExit status: 0 done or accepted; 1 refused; 2 bad usage or input, or no connection.',
  )
  .version(VERSION)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({ outputError: () => {} });

// Ignore EPIPE and the like, so that piping the output into `head` is not an error.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  await addCommands(program, chosen);
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error, { json: args.includes('--json'), command: chosen });
}
