import { once } from 'node:events';
import fs from 'node:fs';
import type { Certificate } from '../../../certs/certificate.js';
import { connect } from '../../../client/connect.js';
import { openState } from '../../../client/installed-state.js';
import { sync } from '../../../client/store/sync.js';
import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { leafDigest, leafFileName } from '../../../shared/leaves/listing.js';
import { filterOf, loggedLeaf, writeFilters } from '../filters.js';
import type { World } from '../world.js';
import { observe } from './observe.js';
import { type ObservedOutcome, type Outcome, type RunScenario, scenario } from './scenario.js';
import { Stage, staged } from './stage.js';

/** An origin whose leaf embeds an SCT, and a publisher with CRLite filters that cover it. */
class FilterStage extends Stage {
  readonly #leaf: Certificate;

  constructor(world: World, leaf: Certificate) {
    super(world, 'alpha');
    this.#leaf = leaf;
  }

  /** A full filter that says the leaf is good, and a delta that revokes it. */
  get filters(): [full: Buffer, delta: Buffer] {
    const { issuing } = this.world.pki.certificates;
    return [filterOf(issuing, []), filterOf(issuing, [this.#leaf])];
  }

  folderOf(files: 1 | 2, generatedAt = this.start): { leafStatus: string[] } {
    return {
      leafStatus: [writeFilters(this.world.path('crlite'), this.filters.slice(0, files), generatedAt)],
    };
  }
}

function filtered(
  name: string,
  expected: Outcome,
  fault: string,
  run: (stage: FilterStage) => Promise<ObservedOutcome>,
): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    const leaf = await loggedLeaf(world.pki);
    const stage = new FilterStage(world, leaf);
    await stage.open({ cert: [world.write('logged.pem', leaf.toPem()), world.files.intermediates] });
    return run(stage);
  });
}

/** The client holds the full filter, and the feed's server spoils the delta that revokes the leaf. */
function spoiled(
  name: string,
  expected: Outcome,
  fault: string,
  spoil: (file: string, stage: FilterStage) => void,
): RunScenario {
  return filtered(name, expected, fault, async (stage) => {
    const { world } = stage;
    await stage.update(stage.folderOf(1));
    await stage.publish(stage.folderOf(2));
    spoil(world.path('feed', 'alpha', leafFileName(leafDigest(stage.filters[1]))), stage);
    return observe(world.stateFolder('alpha'), () => stage.syncClient());
  });
}

function revokeLeaf(stage: Stage): Promise<void> {
  return stage.update({ leafStatus: [stage.world.files.leaf] });
}

export const LEAF_STATUS: readonly RunScenario[] = [
  filtered('leaf-good', 'accepted', 'none: a filter covers the leaf', async (stage) => {
    await stage.update(stage.folderOf(1));
    return stage.visit();
  }),
  filtered('leaf-revoked-by-filter', 'leaf-revoked', 'a delta revokes the leaf', async (stage) => {
    await stage.update(stage.folderOf(2));
    return stage.visit();
  }),
  spoiled('withheld-filter', 'bad-input', 'the feed lacks the delta that revokes the leaf', (file) =>
    fs.rmSync(file),
  ),
  spoiled(
    'altered-filter',
    'root-mismatch',
    'that delta is replaced by one that calls the leaf good',
    (file, { filters }) => fs.writeFileSync(file, filters[0]),
  ),
  filtered(
    'stale-filter',
    'horizon-expired',
    'the filters are older than the horizon, in a fresh epoch',
    async (stage) => {
      await stage.update(stage.folderOf(1, stage.start - 8 * DAY));
      return stage.visit();
    },
  ),
  staged('leaf-revoked-by-list', 'leaf-revoked', 'the operator revokes the leaf', revokeLeaf),
  staged(
    'leaf-revoked-before-resumption',
    'leaf-revoked',
    'the leaf is revoked between a session and its resumption',
    async (stage) => {
      const options = { state: await openState(stage.world.stateFolder('alpha')), resume: true };
      await stage.visit(options);
      await revokeLeaf(stage);
      return options;
    },
  ),
  filtered(
    'leaf-revoked-mid-connection',
    'leaf-revoked',
    'a delta revokes the leaf of an open connection',
    async (stage) => {
      await stage.update(stage.folderOf(1));
      const folder = stage.world.stateFolder('alpha');
      const socket = await connect({
        host: '127.0.0.1',
        servername: 'localhost',
        port: stage.port,
        state: await openState(folder),
      });
      const ended = once(socket, 'error', { signal: AbortSignal.timeout(LIMITS.responseTimeout) });
      await stage.update(stage.folderOf(2));
      const observed = await observe(folder, async () => Promise.reject((await ended)[0]));
      return { ...observed, applicationBytes: await stage.tally.take() };
    },
  ),
  staged(
    'leaf-not-covered',
    'leaf-not-covered',
    'no source vouches for the leaf, and the client is strict',
    async ({ world }) => {
      await sync({ feed: world.feed, state: world.stateFolder('alpha'), leafStatus: 'strict' });
    },
  ),
];
