import { type Command, Option } from 'commander';
import { sync, type SyncOptions } from '../../../client/store/sync.js';
import { count } from '../../../shared/base/text.js';
import { atOption, type CommonFlags, duration } from '../options.js';
import { log, printResult } from '../output.js';

export function define(command: Command): void {
  command
    .requiredOption('--feed <dir|url>', 'the feed')
    .option('--publisher <file>', "the publisher's public key; the first sync pins it")
    .option('--view <name>', 'the view; the first sync pins it')
    .requiredOption('--state <dir>', 'the state folder')
    .option('--intermediates', "install the view's intermediates too, now and in later syncs")
    .option('--no-intermediates', 'remove them again')
    .option('--leaf-status', "install the feed's leaf status, as at first; this ends the next two settings")
    .option('--no-leaf-status', 'check no leaf, now and after later syncs')
    .addOption(
      new Option('--strict-leaf-status', 'also refuse a leaf that no source vouches for, likewise').conflicts(
        'leafStatus',
      ),
    )
    .option('--timeout <duration>', 'how long the server may be silent (default: 10s)', duration)
    .addOption(atOption())
    .action(async (options: CommonFlags & SyncOptions & { strictLeafStatus?: boolean }) => {
      const result = await sync(options.strictLeafStatus ? { ...options, leafStatus: 'strict' } : options);
      for (const warning of result.warnings) log(`warning: ${warning}`);
      const how = result.via === 'none' ? 'was already at' : `took a ${result.via} to`;
      const { intermediates, leafStatus } = result;
      const extras = [
        ...(intermediates === undefined ? [] : [count(intermediates, 'intermediate')]),
        ...(leafStatus
          ? [`${count(leafStatus.bytes, 'byte')} of ${leafStatus.strict ? 'strict ' : ''}leaf status`]
          : []),
      ];
      const held = extras.length > 0 ? `, with ${extras.join(' and ')}` : '';
      printResult(options, result, () => [
        `view "${result.view}" ${how} epoch ${result.epoch}${held} (${count(result.bytes, 'byte')} fetched)`,
      ]);
    });
}
