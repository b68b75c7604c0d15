import type { Command } from 'commander';
import { mintDemoPki, writeDemoPki } from '../../../certs/demo-pki.js';
import type { KeyAlgorithm } from '../../../certs/mint.js';
import { algorithmOption, type CommonFlags } from '../../cli/options.js';
import { fields, printResult } from '../../cli/output.js';

export function define(command: Command): void {
  command
    .requiredOption('--out <dir>', 'the folder to write the certificates and the key to')
    .addOption(algorithmOption().default('p256'))
    .action(async (options: CommonFlags & { out: string; algorithm: KeyAlgorithm }) => {
      const files = writeDemoPki(await mintDemoPki(options.algorithm), options.out);
      printResult(options, { algorithm: options.algorithm, ...files }, () => [
        `created the demo PKI with ${options.algorithm} keys:`,
        ...fields({
          [files.key]: "the leaf's private key",
          [files.leaf]: 'the leaf, valid for localhost, 127.0.0.1 and ::1',
          [files.intermediates]: 'Issuing CA, both certificates of CA X, and Bridge CA',
          [files.crossA]: 'CA X signed by Root A; try it with publish --revoked',
          [files.crossB]: 'CA X signed by Bridge CA, which Root B signed',
          ...Object.fromEntries(
            Object.entries(files.views).map(([view, file]) => [file, `the roots of view "${view}"`]),
          ),
        }),
      ]);
    });
}
