import type { Command } from 'commander';
import { sync, type SyncOptions } from '../../client/store/sync.js';
import { count } from '../../shared/base/text.js';
import { atOption, type CommonFlags, duration } from '../cli/options.js';
import { log, printResult } from '../cli/output.js';

export function define(command: Command): void {
  command
    .requiredOption('--feed <dir|url>', 'the feed')
    .option('--publisher <file>', "the publisher's public key; the first sync pins it")
    .option('--view <name>', 'the view; the first sync pins it')
    .requiredOption('--state <dir>', 'the state folder')
    .option('--intermediates', "install the view's intermediates too, now and in later syncs")
    .option('--no-intermediates', 'remove them again')
    .option('--timeout <duration>', 'how long the server may be silent (default: 10s)', duration)
    .addOption(atOption())
    .action(async (options: CommonFlags & SyncOptions) => {
      const result = await sync(options);
      for (const warning of result.warnings) log(`warning: ${warning}`);
      const how = result.via === 'none' ? 'was already at' : `took a ${result.via} to`;
      const held =
        result.intermediates === undefined ? '' : `, with ${count(result.intermediates, 'intermediate')}`;
      printResult(options, result, () => [
        `view "${result.view}" ${how} epoch ${result.epoch}${held} (${count(result.bytes, 'byte')} fetched)`,
      ]);
    });
}
