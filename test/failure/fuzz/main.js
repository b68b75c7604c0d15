import { parseArgs } from 'node:util';
import { fuzz } from './engine.js';
import { withTargets } from './targets.js';

// npm run fuzz -- [--runs N] [--seed N] [TARGET…]
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '50000' },
    seed: { type: 'string', default: String(Date.now() % 1e9) },
  },
});

console.log(`seed ${values.seed}`);
await withTargets(async (targets) => {
  for (const [name, target] of Object.entries(targets)) {
    if (positionals.length > 0 && !positionals.includes(name)) continue;
    const result = await fuzz(target, {
      seed: Number(values.seed),
      runs: Number(values.runs),
      maxSeconds: 1,
    });
    console.log(
      `${name}: ${result.values} values, ${result.refusals} refusals, ${result.failures.length} failures`,
    );
    for (const failure of result.failures) console.log(failure);
    if (result.failures.length > 0) process.exitCode = 1;
  }
});
