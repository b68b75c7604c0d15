import { type Command, Option } from 'commander';
import { sync, type SyncOptions, type SyncResult } from '../../../client/store/sync.js';
import { count } from '../../../shared/base/text.js';
import { atOption, type CommonFlags, duration } from '../options.js';
import { log, printResult } from '../output.js';

function describe({ view, via, epoch, bytes, intermediates, leafStatus }: SyncResult): string {
  const extras: string[] = [];
  if (intermediates !== undefined) extras.push(count(intermediates, 'intermediate'));
  if (leafStatus)
    extras.push(`${count(leafStatus.bytes, 'byte')} of ${leafStatus.strict ? 'strict ' : ''}leaf status`);
  const outcome =
    via === 'none' ? `was already at epoch ${epoch}` : `is now at epoch ${epoch}, from a ${via}`;
  const installed = extras.length > 0 ? `, with ${extras.join(' and ')}` : '';
  return `view "${view}" ${outcome}${installed} (${count(bytes, 'byte')} fetched)`;
}

export function define(command: Command): void {
  const strictHelp = 'also refuse leaves that no revocation source covers; later syncs remember this';
  command
    .requiredOption('--feed <dir|url>', "the folder or URL of the publisher's feed")
    .option('--publisher <file>', "the publisher's public key; the first sync pins it")
    .option(
      '--view <name>',
      "which of the publisher's sets of trusted roots to follow; the first sync pins it",
    )
    .requiredOption('--state <dir>', 'the folder to store the verified state in')
    .option('--intermediates', "also install the view's intermediate certificates; later syncs remember this")
    .option('--no-intermediates', 'remove the installed intermediate certificates')
    .option('--leaf-status', 'go back to the default: refuse the leaves that the feed lists as revoked')
    .option('--no-leaf-status', 'do not download or check leaf revocations; later syncs remember this')
    .addOption(new Option('--strict-leaf-status', strictHelp).conflicts('leafStatus'))
    .option(
      '--timeout <duration>',
      "how long to wait for data from the feed's server (default: 10s)",
      duration,
    )
    .addOption(atOption())
    .action(async (options: CommonFlags & SyncOptions & { strictLeafStatus?: boolean }) => {
      const result = await sync(options.strictLeafStatus ? { ...options, leafStatus: 'strict' } : options);
      for (const warning of result.warnings) log(`warning: ${warning}`);
      printResult(options, result, () => [describe(result)]);
    });
}
