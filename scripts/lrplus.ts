#!/usr/bin/env node
import { Command } from 'commander';
import { VERSION } from '../shared/base/version.js';
import { refuseRepeats } from './cli/options.js';
import { reportFailure } from './cli/output.js';

const VERBS: Record<string, string> = {
  demo: 'tell the LR+ story over real sockets, with no input and no network',
  certs: 'mint the demo PKI',
  keygen: 'make a publisher key pair (ML-DSA-44)',
  delegate: 'have the pinned key name the key that signs a feed, so that it can go offline',
  'fetch-sources': 'download the public CCADB, OneCRL and NSS reports',
  publish: "sign the next epoch of a feed's views",
  sync: 'bring a state folder up to date with a feed',
  status: 'say whether a feed or a state folder is about to run out',
  serve: 'run an LR+ origin',
  get: 'fetch an https:// address through LR+',
  verify: 'judge a saved certificate chain',
  explain: "say why a CA's lineages, or a chain's paths, are authorized or refused",
  inspect: 'explain a selector, catalog, feed file, feed or state folder',
  inject: 'list and run failure scenarios',
  measure: "count handshake bytes, beside the paper's comparison schemes",
};

const LAB_COMMANDS = ['demo', 'certs', 'inject', 'measure'];

const words = process.argv.slice(2);
const chosen = words[0] === 'help' ? words[1] : words[0];

const program = new Command('lrplus')
  .description(
    'LR+ on real TLS. Exit status: 0 done or accepted, 1 rejected, 2 bad usage, bad input or no connection.',
  )
  .version(VERSION)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({ outputError: () => {} });

// A reader that stops early, such as `head`, is no failure of ours.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  for (const [verb, summary] of Object.entries(VERBS)) {
    const command = program.command(verb).description(summary);
    if (verb !== chosen) continue;
    // Only the chosen verb is loaded: some import libraries that take longer than a whole `verify`.
    const folder = LAB_COMMANDS.includes(verb) ? 'lab' : 'cli';
    const { define } = (await import(`./${folder}/commands/${verb}.js`)) as {
      define: (command: Command) => void;
    };
    define(command);
    refuseRepeats(command.option('--json', 'print the result as JSON'));
  }
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error, { json: words.includes('--json'), verb: chosen });
}
