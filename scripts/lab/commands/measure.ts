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
    .option('--html <file>', 'also write the report, with plots, as a self-contained HTML page')
    .option('--feed <dir|url>', 'measure this feed instead of the demo PKI; needs --publisher')
    .option('--publisher <file>', "the public key of the feed's publisher")
    .option('--chain <file...>', 'show the bytes that a server with each of these chains would send')
    .option('--key <file>', 'the private key of one --chain, to measure real handshakes with it')
    .addOption(algorithmOption())
    .addOption(passphraseOption())
    .addOption(atOption())
    .action(async (flags: CommonFlags & MeasureOptions & { html?: string }) => {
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
