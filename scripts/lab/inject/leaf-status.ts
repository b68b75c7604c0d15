import { once } from 'node:events';
import fs from 'node:fs';
import { connect } from '../../../client/connect.js';
import { openState } from '../../../client/installed-state.js';
import { sync } from '../../../client/store/sync.js';
import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { attachmentFileName } from '../../../shared/attachments/attachment.js';
import { LEAF_STATUS_FILES } from '../../../shared/attachments/leaf-status.js';
import { leafDigest } from '../../../shared/leaves/listing.js';
import { filterOf, loggedLeaf, writeFilters } from '../filters.js';
import { observe } from './observe.js';
import { type ObservedOutcome, type RunScenario, scenarioBuilder } from './scenario.js';
import { Stage, staged, type Step } from './stage.js';

// Scenarios in which the origin's leaf is revoked, or the feed's leaf status is missing, altered or out of date.

/** A full CRLite filter in which the origin's leaf is good, and a delta that revokes that leaf. */
type Filters = Record<'full' | 'delta', Buffer>;

/** Declares a scenario whose origin has a leaf with an SCT, because CRLite covers only such leaves. */
const withCrlite = scenarioBuilder(
  async (world, step: (stage: Stage, filters: Filters) => ReturnType<Step>) => {
    const leaf = await loggedLeaf(world.pki);
    const { issuing } = world.pki.certificates;
    const filters = { full: filterOf(issuing, []), delta: filterOf(issuing, [leaf]) };
    const cert = [world.write('logged.pem', leaf.toPem()), world.files.intermediates];
    return new Stage(world).run((stage) => step(stage, filters), { cert });
  },
);

/** Writes CRLite files that are `age` milliseconds old, and returns the option that publishes them. */
function crlite({ world, start }: Stage, files: Buffer[], age = 0): { leafStatus: string[] } {
  return { leafStatus: [writeFilters(world.path('crlite'), files, start - age)] };
}

/** Installs the full filter, publishes the delta without syncing, and returns the delta's path in the feed. */
async function publishDelta(stage: Stage, { full, delta }: Filters): Promise<string> {
  await stage.update(crlite(stage, [full]));
  await stage.publish(crlite(stage, [full, delta]));
  return stage.world.path('feed', 'alpha', attachmentFileName(LEAF_STATUS_FILES, leafDigest(delta)));
}

async function revokeWhileConnected(stage: Stage, { full, delta }: Filters): Promise<ObservedOutcome> {
  await stage.update(crlite(stage, [full]));
  const state = await openState(stage.stateFolder);
  const { port } = stage.server;
  const socket = await connect({ host: '127.0.0.1', servername: 'localhost', port, state });
  const failure = once(socket, 'error', { signal: AbortSignal.timeout(LIMITS.responseTimeout) });
  await stage.update(crlite(stage, [full, delta]));
  const observed = await observe(stage.stateFolder, () => failure.then(([error]) => Promise.reject(error)));
  return { ...observed, applicationBytes: await stage.tally.takeCount() };
}

export const LEAF_STATUS: readonly RunScenario[] = [
  withCrlite(
    'leaf-good',
    'accepted',
    'no fault: a CRLite filter says that the leaf is good',
    (stage, { full }) => stage.update(crlite(stage, [full])),
  ),
  withCrlite('leaf-revoked-by-filter', 'leaf-revoked', 'a CRLite delta revokes the leaf', (stage, filters) =>
    stage.update(crlite(stage, [filters.full, filters.delta])),
  ),
  withCrlite('withheld-filter', 'bad-input', 'the feed withholds a CRLite delta', async (stage, filters) => {
    fs.rmSync(await publishDelta(stage, filters));
    return stage.trySync();
  }),
  withCrlite(
    'altered-filter',
    'root-mismatch',
    'the CRLite delta that revokes the leaf is replaced by a filter in which the leaf is good',
    async (stage, filters) => {
      fs.writeFileSync(await publishDelta(stage, filters), filters.full);
      return stage.trySync();
    },
  ),
  withCrlite(
    'stale-filter',
    'horizon-expired',
    'the epoch is new, but its CRLite filter is older than the horizon',
    (stage, { full }) => stage.update(crlite(stage, [full], 8 * DAY)),
  ),
  staged('leaf-revoked-by-list', 'leaf-revoked', "the operator's own list revokes the leaf", (stage) =>
    stage.update({ leafStatus: [stage.world.files.leaf] }),
  ),
  staged(
    'leaf-revoked-before-resumption',
    'leaf-revoked',
    'the leaf is revoked before a TLS session resumes',
    (stage) => stage.resumeAfter({ leafStatus: [stage.world.files.leaf] }),
  ),
  withCrlite(
    'leaf-revoked-mid-connection',
    'leaf-revoked',
    'a CRLite delta revokes the leaf of an open connection',
    revokeWhileConnected,
  ),
  staged(
    'leaf-not-covered',
    'leaf-not-covered',
    'no source of leaf status covers the leaf, and the client is strict',
    async (stage) => {
      await sync({ feed: stage.world.feed, state: stage.stateFolder, leafStatus: 'strict' });
    },
  ),
];
