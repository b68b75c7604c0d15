import type { Command } from 'commander';
import type { KeyAlgorithm } from '../../../certs/mint.js';
import { POST_QUANTUM_MINTING } from '../../../certs/tls-support.js';
import { InputError } from '../../../shared/base/errors.js';
import { algorithmOption, type CommonFlags, port } from '../../cli/options.js';
import { printResult, untilInterrupted } from '../../cli/output.js';
import { screenOf } from '../demo/screen.js';
import { runStory } from '../demo/story.js';
import { serveDemo } from '../demo/web/server.js';
import { World } from '../world.js';

interface Flags extends CommonFlags {
  readonly algorithm: KeyAlgorithm;
  readonly postQuantum?: boolean;
  readonly web?: boolean;
  readonly port?: number;
}

async function serve(algorithm: KeyAlgorithm, flags: Flags): Promise<void> {
  const interrupted = untilInterrupted();
  const server = await serveDemo(algorithm, flags.port ?? 0);
  const url = `http://127.0.0.1:${server.port}/`;
  printResult(flags, { event: 'listening', url, port: server.port }, () => [
    `the demo is at ${url}; press Ctrl-C to stop it`,
  ]);
  await interrupted;
  await server.close();
}

export function define(command: Command): void {
  command
    .addOption(
      algorithmOption()
        .default(POST_QUANTUM_MINTING ? 'ml-dsa-44' : 'p256')
        .conflicts('postQuantum'),
    )
    .option('--post-quantum', 'the same as --algorithm ml-dsa-44')
    .option('--web', 'serve the demo as an interactive page on 127.0.0.1')
    .option('--port <n>', 'with --web: the port to listen on (default: any free port)', port)
    .action(async (flags: Flags) => {
      const algorithm = flags.postQuantum ? 'ml-dsa-44' : flags.algorithm;
      if (flags.web) return serve(algorithm, flags);
      if (flags.port !== undefined) throw new InputError('--port needs --web');
      const story = await World.run(runStory, algorithm);
      printResult(flags, story, () => screenOf(story));
    });
}
