import type { Command } from 'commander';
import { writeAtomically } from '../../../shared/io/files.js';
import {
  algorithmOption,
  atOption,
  type CommonFlags,
  passphraseFrom,
  passphraseOption,
} from '../../cli/options.js';
import { log, printResult } from '../../cli/output.js';
import { table } from '../../cli/table.js';
import { measure, type MeasureOptions } from '../measure/report.js';
import { sectionsOf } from '../measure/sections.js';

export function define(command: Command): void {
  command
    .option('--html <file>', 'also write one self-contained page with plots')
    .option('--feed <dir|url>', "measure this feed's views instead of the demo's")
    .option('--publisher <file>', "that feed's public key")
    .option('--chain <file...>', 'show what an origin with each chain would send')
    .option('--key <file>', 'the key of one chain, to count real handshakes with it')
    .addOption(algorithmOption())
    .addOption(passphraseOption())
    .addOption(atOption())
    .action(async (flags: CommonFlags & MeasureOptions & { html?: string; passphraseFile?: string }) => {
      const report = await measure({ ...flags, passphrase: passphraseFrom(flags.passphraseFile) }, log);
      if (flags.html !== undefined) {
        const { pageOf } = await import('../measure/page.js');
        writeAtomically(flags.html, pageOf(report));
        log(`wrote ${flags.html}`);
      }
      printResult(flags, report, () =>
        sectionsOf(report).flatMap(({ title, note, head, rows }) => [title, note, ...table(head, rows), '']),
      );
    });
}
