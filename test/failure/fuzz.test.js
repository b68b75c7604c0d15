import t from 'tap';
import { fuzz } from './fuzz/engine.js';
import { withTargets } from './fuzz/targets.js';

await withTargets(async (targets) => {
  for (const [name, target] of Object.entries(targets)) {
    const { values, refusals, failures } = await fuzz(target, { seed: 1, runs: 600 });
    t.same(failures, [], `${name}: ${values} values and ${refusals} refusals`);
    t.ok(
      values >= target.samples.length && refusals > 0,
      'the samples parse, and some mutations are refused',
    );
  }
});
