import type { Command } from 'commander';
import { fetchSources } from '../../../publisher/fetch/fetch-sources.js';
import { count } from '../../../shared/base/text.js';
import type { CommonFlags } from '../options.js';
import { log, printResult } from '../output.js';

export function define(command: Command): void {
  command
    .requiredOption('--out <dir>', 'the folder to write to')
    .option('--crlite', "also fetch Mozilla's CRLite filters, or those that are new, for --leaf-status")
    .option('--mirror <url>', 'fetch the same paths from this server instead')
    .option('--force', 'take a report even if it is much smaller, or older, than the last one')
    .action(
      async (options: CommonFlags & { out: string; mirror?: string; force?: boolean; crlite?: boolean }) => {
        const result = await fetchSources({ ...options, onProgress: log });
        const { files, failures, warnings } = result;
        for (const warning of warnings) log(`warning: ${warning}`);
        for (const { message } of failures) log(`lrplus: ${message}`);

        const [first] = failures;
        const more = failures.length > 1 ? ` (and ${failures.length - 1} more)` : '';
        const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
        printResult(
          options,
          { ...(first && { reason: first.reason, message: first.message + more }), ...result },
          () => [
            `fetched ${count(files.length, 'report')} (${count(bytes, 'byte')}) into ${options.out}` +
              (first ? `; ${failures.length} failed` : ''),
          ],
        );
        if (first) process.exitCode = 2;
      },
    );
}
