import type { Command } from 'commander';
import { keygen } from '../../../publisher/keygen.js';
import { InputError } from '../../../shared/base/errors.js';
import { type CommonFlags, passphraseFrom } from '../options.js';
import { log, printResult } from '../output.js';

interface Flags extends CommonFlags {
  readonly out: string;
  readonly encrypt?: boolean;
}

export function define(command: Command): void {
  command
    .requiredOption('--out <name>', 'write the private key to NAME.key and the public key to NAME.pub')
    .option(
      '--passphrase-file <file>',
      'encrypt the private key with the passphrase on the first line of this file',
    )
    .option('--encrypt', 'encrypt the private key with the passphrase in LRPLUS_PASSPHRASE')
    .action((flags: Flags) => {
      const passphrase = passphraseFrom(flags.passphraseFile);
      const encrypts = flags.encrypt ?? flags.passphraseFile !== undefined;
      if (encrypts && passphrase === undefined)
        throw new InputError('--encrypt needs LRPLUS_PASSPHRASE or --passphrase-file');
      if (!encrypts && passphrase)
        log('warning: the key is not encrypted; LRPLUS_PASSPHRASE is used only with --encrypt');
      const files = keygen(flags.out, { passphrase: encrypts ? passphrase : undefined });
      printResult(flags, files, () => [
        `wrote ${files.privateKey} (${encrypts ? 'encrypted; ' : ''}keep it secret) and ${files.publicKey} (give it to clients and origins)`,
      ]);
    });
}
