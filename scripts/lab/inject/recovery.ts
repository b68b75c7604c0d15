import fs from 'node:fs';
import { DAY } from '../../../shared/base/limits.js';
import type { RunScenario } from './scenario.js';
import { type Stage, staged } from './stage.js';

// Scenarios in which the operator loses part of a feed or publishes with a wrong clock, and may then recover.

/** The client and the origin install an epoch that revokes the CA. The feed is then restored from an older backup. */
async function loseEpoch(stage: Stage): Promise<void> {
  const backup = stage.world.copyOfFeed('backup');
  await stage.update({ revoked: [stage.world.files.crossA] });
  stage.world.restoreFeed(backup);
}

function publishYearAhead(stage: Stage): Promise<void> {
  return stage.update({ at: new Date(stage.start + 365 * DAY) });
}

export const RECOVERY: readonly RunScenario[] = [
  staged('restored-feed', 'rollback', 'the feed is restored from an older backup', async (stage) => {
    await loseEpoch(stage);
    return stage.trySync();
  }),
  staged('restored-and-published', 'fork', "a restored feed reuses a lost epoch's number", async (stage) => {
    await loseEpoch(stage);
    await stage.publish();
    return stage.trySync();
  }),
  staged('recovered-restore', 'accepted', '--recover is run after a restore from backup', async (stage) => {
    await loseEpoch(stage);
    await stage.update({ recover: true });
  }),
  staged('recovered-revocation', 'revoked', '--recover republishes a lost revocation', async (stage) => {
    await loseEpoch(stage);
    await stage.update({ revoked: [stage.world.files.crossA], recover: true });
  }),
  staged('recovered-view', 'accepted', "--recover is run after a view's folder is deleted", (stage) => {
    fs.rmSync(stage.world.path('feed', 'alpha'), { recursive: true });
    return stage.update({ recover: true });
  }),
  staged('recovered-feed', 'accepted', '--recover is run after the whole feed is deleted', (stage) => {
    fs.rmSync(stage.world.feed, { recursive: true });
    return stage.update({ recover: true });
  }),
  staged('publisher-clock-ahead', 'clock-behind', "the publisher's clock is a year ahead", publishYearAhead),
  staged('recovered-clock', 'accepted', '--recover is run after publishing a year ahead', async (stage) => {
    await publishYearAhead(stage);
    await stage.update({ recover: true });
  }),
];
