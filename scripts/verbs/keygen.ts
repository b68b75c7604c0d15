import type { Command } from 'commander';
import { keygen } from '../../publisher/keygen.js';
import type { CommonFlags } from '../cli/options.js';
import { printResult } from '../cli/output.js';

export function define(command: Command): void {
  command
    .requiredOption('--out <name>', 'writes NAME.key and NAME.pub')
    .action((options: CommonFlags & { out: string }) => {
      const files = keygen(options.out);
      printResult(options, files, () => [
        `wrote ${files.privateKey} (keep it secret) and ${files.publicKey} (give it to clients and origins)`,
      ]);
    });
}
