import type { Command } from 'commander';
import { fetchSources } from '../../publisher/sources/download.js';
import { count } from '../../shared/base/text.js';
import type { CommonFlags } from '../cli/options.js';
import { log, printResult } from '../cli/output.js';

export function define(command: Command): void {
  command
    .requiredOption('--out <dir>', 'the folder to write to')
    .option('--mirror <url>', 'fetch the same paths from this server instead')
    .action(async (options: CommonFlags & { out: string; mirror?: string }) => {
      const files = await fetchSources({ ...options, onProgress: log });
      const bytes = files.reduce((sum, file) => sum + file.bytes, 0);
      printResult(options, { files }, () => [
        `fetched ${count(files.length, 'report')} (${count(bytes, 'byte')}) into ${options.out}`,
      ]);
    });
}
