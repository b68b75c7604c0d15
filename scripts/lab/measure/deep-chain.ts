import { type Certificate, pemOf } from '../../../certs/certificate.js';
import { DEMO_HOSTS } from '../../../certs/demo-pki.js';
import { certify, type KeyAlgorithm, newParty } from '../../../certs/mint.js';
import { LIMITS } from '../../../shared/base/limits.js';
import type { World } from '../world.js';

const MATCHED_DEPTH = 2;

export interface Ladder {
  /** View `depth-d` trusts the dth CA above the leaf's issuer, so its m is 2 + 2d. */
  readonly depthViews: readonly string[];
  /** Eight views with one root, and so one physical lineage, of m = 6. */
  readonly matchedViews: readonly string[];
  readonly site: { readonly key: string; readonly cert: string };
  /** Leaf first. */
  readonly chain: readonly Certificate[];
  /** Of each view's intermediates. */
  readonly downloadBytes: ReadonlyMap<string, number>;
  /** PEM, by view. */
  readonly roots: ReadonlyMap<string, string>;
}

/** Mints and publishes one chain of the greatest depth, with a view for each of its CAs. */
export async function publishLadder(world: World, algorithm: KeyAlgorithm): Promise<Ladder> {
  const levels = await Promise.all(
    Array.from({ length: LIMITS.lineageEdges + 1 }, (_, depth) => newParty(`Level ${depth} CA`, algorithm)),
  );
  const anchors = await Promise.all(levels.map((level) => certify(level, level)));
  const links = await Promise.all(levels.slice(1).map((parent, depth) => certify(levels[depth]!, parent)));
  const server = await newParty('localhost', algorithm);
  const leaf = await certify(server, levels[0]!, { hosts: DEMO_HOSTS });

  const depthViews = anchors.map((_, depth) => `depth-${depth}`);
  const matchedViews = Array.from({ length: 8 }, (_, i) => `matched-${i + 1}`);
  const roots = new Map([
    ...depthViews.map((view, depth) => [view, anchors[depth]!.toPem()] as const),
    ...matchedViews.map((view) => [view, anchors[MATCHED_DEPTH]!.toPem()] as const),
  ]);
  const views = Object.fromEntries(
    [...roots].map(([view, pem]) => [view, world.write(`ladder/${view}.pem`, pem)]),
  );
  const published = await world.publish({ views, certs: [world.write('ladder/links.pem', pemOf(links))] });
  const downloadBytes = new Map(depthViews.map((view) => [view, published.views[view]!.intermediatesBytes]));
  const chain = [leaf, ...links];
  return {
    depthViews,
    matchedViews,
    roots,
    chain,
    downloadBytes,
    site: { key: server.privateKey, cert: pemOf(chain) },
  };
}
