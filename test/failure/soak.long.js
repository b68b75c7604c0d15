import t from 'tap';
import { soak } from '#scripts/tools/bench/memory.js';

t.test('memory stays flat over 20,000 connections', async (t) => {
  // Node's getPeerX509Certificate leaks memory. A client that called it on every connection would grow by 180 MB.
  for (const [side, { before, after }] of Object.entries(await soak(20_000))) {
    t.ok(
      after.rss - before.rss < 35 && after.heap - before.heap < 4,
      `${side}: RSS ${before.rss} to ${after.rss} MB, heap ${before.heap} to ${after.heap} MB`,
    );
  }
});
