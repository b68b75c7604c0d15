import fs from 'node:fs';
import type { PublishOptions } from '../../../publisher/settings.js';
import { DAY } from '../../../shared/base/limits.js';
import { observe } from './observe.js';
import { type Outcome, type RunScenario, scenario } from './scenario.js';
import { Stage, staged } from './stage.js';

/** The client and the origin take an epoch that revokes the CA, and the feed then goes back to before it. */
async function loseEpoch(stage: Stage): Promise<void> {
  const backup = stage.world.copyOfFeed('backup');
  await stage.update({ revoked: [stage.world.files.crossA] });
  stage.world.restoreFeed(backup);
}

function unrecovered(name: string, expected: Outcome, fault: string, runs: number): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    const stage = new Stage(world, 'alpha');
    await stage.open();
    await loseEpoch(stage);
    for (let run = 0; run < runs; run++) await stage.publish();
    return observe(world.stateFolder('alpha'), () => stage.syncClient());
  });
}

function recovered(
  name: string,
  expected: Outcome,
  fault: string,
  mishap: (stage: Stage) => Promise<Partial<PublishOptions> | void> | void,
): RunScenario {
  return staged(name, expected, `${fault}; then --recover`, async (stage) =>
    stage.update({ ...(await mishap(stage)), recover: true }),
  );
}

export const RECOVERY: readonly RunScenario[] = [
  unrecovered('restored-feed', 'rollback', 'the feed is restored from a backup', 0),
  unrecovered('restored-and-published', 'fork', 'a restored feed signs the lost epoch again', 1),
  recovered('recovered-restore', 'accepted', 'the feed is restored from a backup', loseEpoch),
  recovered(
    'recovered-revocation',
    'revoked',
    'a revocation is lost with its epoch, and given again',
    async (stage) => {
      await loseEpoch(stage);
      return { revoked: [stage.world.files.crossA] };
    },
  ),
  recovered('recovered-view', 'accepted', "the view's folder is deleted", ({ world }) =>
    fs.rmSync(world.path('feed', 'alpha'), { recursive: true }),
  ),
  recovered('recovered-feed', 'accepted', 'the whole feed is deleted', ({ world }) =>
    fs.rmSync(world.feed, { recursive: true }),
  ),
  staged('publisher-clock-ahead', 'clock-behind', "the publisher's clock is a year ahead", (stage) =>
    stage.update({ at: new Date(stage.start + 365 * DAY) }),
  ),
  recovered('recovered-clock', 'accepted', "the publisher's clock was a year ahead", (stage) =>
    stage.update({ at: new Date(stage.start + 365 * DAY) }),
  ),
];
