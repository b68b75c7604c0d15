import type { Command } from 'commander';
import { delegate, type DelegateOptions } from '../../../publisher/delegate.js';
import { atOption, type CommonFlags, duration, passphraseFrom, passphraseOption } from '../options.js';
import { log, printResult } from '../output.js';

interface Flags extends CommonFlags, DelegateOptions {
  readonly successorPassphraseFile?: string;
}

export function define(command: Command): void {
  command
    .requiredOption(
      '--key <file>',
      'the offline private key: the key that clients pin, or its latest successor',
    )
    .requiredOption('--to <file>', 'the public half of the key that will sign the feed from now on')
    .requiredOption('--feed <dir>', 'the feed folder')
    .option('--lifetime <duration>', 'how long the --to key may sign (default: 180d)', duration)
    .option('--successor <file>', 'replace the offline key with this private key')
    .addOption(passphraseOption())
    .option(
      '--successor-passphrase-file <file>',
      "a file with the successor's passphrase, if it differs from the offline key's",
    )
    .addOption(atOption())
    .action(async ({ json = false, passphraseFile, successorPassphraseFile, ...flags }: Flags) => {
      const result = await delegate({
        ...flags,
        passphrase: passphraseFrom(passphraseFile),
        successorPassphrase: successorPassphraseFile && passphraseFrom(successorPassphraseFile),
      });
      for (const warning of result.warnings) log(`warning: ${warning}`);
      printResult({ json }, result, () => [
        `delegation ${result.number} is valid until ${result.expires}; keep a copy of ${result.file} with the offline key`,
        ...(flags.successor ? [`${flags.successor} is the offline key from now on`] : []),
        `now publish every view with the private key of ${flags.to}`,
      ]);
    });
}
