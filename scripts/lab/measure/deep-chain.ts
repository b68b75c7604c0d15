import { type Certificate, pemOf } from '../../../certs/certificate.js';
import { DEMO_HOSTS } from '../../../certs/demo-pki.js';
import { certify, type KeyAlgorithm, newParty } from '../../../certs/mint.js';
import { LIMITS } from '../../../shared/base/limits.js';
import type { World } from '../world.js';

const MATCHED_DEPTH = 2;

/** A certificate chain of the greatest allowed depth, with views that give its leaf a lineage of every length. */
export interface DeepChain {
  /** View `depth-d` trusts the CA that is d levels above the leaf's issuer, so its m is 2 + 2d. */
  readonly depthViews: readonly string[];
  /** Eight views that trust the same root, so that they all use the same certificates, with m = 6. */
  readonly matchedViews: readonly string[];
  readonly site: { readonly key: string; readonly cert: string };
  /** The leaf, and then each CA in order toward the topmost root. */
  readonly chain: readonly Certificate[];
  /** The download size of each view's intermediates. */
  readonly intermediatesBytes: ReadonlyMap<string, number>;
  /** The path of each view's root certificate. */
  readonly views: Readonly<Record<string, string>>;
}

export async function publishDeepChain(world: World, algorithm: KeyAlgorithm): Promise<DeepChain> {
  const levels = await Promise.all(
    Array.from({ length: LIMITS.lineageEdges + 1 }, (_, depth) => newParty(`Level ${depth} CA`, algorithm)),
  );
  const anchors = await Promise.all(levels.map((level) => certify(level, level)));
  const links = await Promise.all(levels.slice(1).map((parent, depth) => certify(levels[depth]!, parent)));
  const server = await newParty('localhost', algorithm);
  const leaf = await certify(server, levels[0]!, { hosts: DEMO_HOSTS });

  const depthViews = anchors.map((_, depth) => `depth-${depth}`);
  const matchedViews = Array.from({ length: 8 }, (_, i) => `matched-${i + 1}`);
  const roots = anchors.map((anchor, depth) => world.write(`deep-chain/root-${depth}.pem`, anchor.toPem()));
  const views = {
    ...Object.fromEntries(depthViews.map((view, depth) => [view, roots[depth]!])),
    ...Object.fromEntries(matchedViews.map((view) => [view, roots[MATCHED_DEPTH]!])),
  };
  const published = await world.publish({
    views,
    certs: [world.write('deep-chain/links.pem', pemOf(links))],
  });
  const intermediatesBytes = new Map(
    depthViews.map((view) => [view, published.views[view]!.intermediatesBytes]),
  );
  const chain = [leaf, ...links];
  const site = { key: server.privateKey, cert: pemOf(chain) };
  return { depthViews, matchedViews, views, chain, intermediatesBytes, site };
}
