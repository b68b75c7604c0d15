import type { Command } from 'commander';
import { delegate, type DelegateOptions } from '../../../publisher/delegate.js';
import { atOption, type CommonFlags, duration, passphraseFrom, passphraseOption } from '../options.js';
import { log, printResult } from '../output.js';

interface Flags extends CommonFlags, DelegateOptions {
  readonly passphraseFile?: string;
  readonly successorPassphraseFile?: string;
}

export function define(command: Command): void {
  command
    .requiredOption('--key <file>', "the offline key: the feed's first, or its latest successor")
    .requiredOption('--to <file>', 'the public key that is to sign from now on')
    .requiredOption('--feed <dir>', 'the feed folder')
    .option('--lifetime <duration>', 'how long the delegation holds (default: 180d)', duration)
    .option('--successor <file>', 'hand over to this private key, which becomes the offline key')
    .addOption(passphraseOption())
    .option('--successor-passphrase-file <file>', "the successor's passphrase, if it is another")
    .addOption(atOption())
    .action(async ({ json = false, passphraseFile, successorPassphraseFile, ...flags }: Flags) => {
      const result = await delegate({
        ...flags,
        passphrase: passphraseFrom(passphraseFile),
        successorPassphrase: successorPassphraseFile && passphraseFrom(successorPassphraseFile),
      });
      for (const warning of result.warnings) log(`warning: ${warning}`);
      printResult({ json }, result, () => [
        `delegation ${result.number} holds until ${result.expires}; keep a copy of ${result.file} with the offline key`,
        ...(flags.successor ? [`${flags.successor} is the offline key from now on`] : []),
        `now publish every view with the private key of ${flags.to}`,
      ]);
    });
}
