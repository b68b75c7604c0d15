import type { Command } from 'commander';
import type { KeyAlgorithm } from '../../certs/mint.js';
import { POST_QUANTUM_MINTING } from '../../certs/tls-support.js';
import { algorithmOption, type CommonFlags } from '../cli/options.js';
import { printResult } from '../cli/output.js';
import { screenOf } from '../demo/screen.js';
import { runStory } from '../demo/story.js';
import { World } from '../lab/world.js';

export function define(command: Command): void {
  command
    .addOption(
      algorithmOption()
        .default(POST_QUANTUM_MINTING ? 'ml-dsa-44' : 'p256')
        .conflicts('postQuantum'),
    )
    .option('--post-quantum', 'the same as --algorithm ml-dsa-44')
    .action(async (options: CommonFlags & { algorithm: KeyAlgorithm; postQuantum?: boolean }) => {
      const story = await World.run(runStory, options.postQuantum ? 'ml-dsa-44' : options.algorithm);
      printResult(options, story, () => screenOf(story));
    });
}
