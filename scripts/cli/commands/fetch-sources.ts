import type { Command } from 'commander';
import { fetchSources } from '../../../publisher/fetch/fetch-sources.js';
import { count } from '../../../shared/base/text.js';
import type { CommonFlags } from '../options.js';
import { log, printResult } from '../output.js';

export function define(command: Command): void {
  command
    .requiredOption('--out <dir>', "the folder to save the reports in: Mozilla's roots, CCADB and OneCRL")
    .option('--crlite', "also download Mozilla's CRLite filters of revoked leaves, for publish --leaf-status")
    .option('--mirror <url>', 'download from this mirror, which serves the same paths as the public servers')
    .option('--force', 'accept a report even if it is older or much smaller than the saved copy')
    .action(async (flags: CommonFlags & Parameters<typeof fetchSources>[0]) => {
      const result = await fetchSources({ ...flags, onProgress: log });
      const { files, failures, warnings } = result;
      for (const warning of warnings) log(`warning: ${warning}`);
      for (const { message } of failures) log(`lrplus: ${message}`);

      const [first] = failures;
      const more = failures.length > 1 ? ` (and ${failures.length - 1} more)` : '';
      const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
      const failure = first && { reason: first.reason, message: first.message + more };
      printResult(flags, { ...failure, ...result }, () => [
        `fetched ${count(files.length, 'report')} (${count(bytes, 'byte')}) into ${flags.out}` +
          (first ? `; ${failures.length} failed` : ''),
      ]);
      if (first) process.exitCode = 2;
    });
}
