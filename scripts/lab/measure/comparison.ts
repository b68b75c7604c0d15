import { buffer } from 'node:stream/consumers';
import type { TLSSocket } from 'node:tls';
import { readCertificates } from '../../../certs/files/certificates.js';
import { readSigningKey } from '../../../certs/files/publisher-key.js';
import { anchorsOf } from '../../../certs/path/build.js';
import { parseHost } from '../../../certs/path/host.js';
import { Baseline } from '../../../client/baseline/baseline.js';
import { sentChain } from '../../../client/connection/peer-chain.js';
import { ViewFolder } from '../../../publisher/feed/folder.js';
import type { CertId } from '../../../shared/base/identity.js';
import { type ClosureState, lastHorizon } from '../../../shared/state/state.js';
import { nextDay } from '../edits.js';
import { plainConnect } from '../probe.js';
import type { World } from '../world.js';
import type { Ladder } from './deep-chain.js';
import { PAPER_SIZES } from './paper.js';
import { bundle } from './schemes/bundle.js';
import { type Scheme, SchemeRefusal } from './schemes/dependency.js';
import { perDependency } from './schemes/per-dependency.js';
import { profileS } from './schemes/profile-s.js';

const SCHEMES: readonly [Scheme, (m: number) => number][] = [
  [bundle, PAPER_SIZES.bundle],
  [profileS, PAPER_SIZES.profileS],
  [perDependency, PAPER_SIZES.perDependency],
];

export interface Comparison {
  /** Bytes that a client received over TLS and verified. */
  readonly sizes: readonly { scheme: string; m: number; bytes: number; paperBytes: number }[];
  /** What the client said of each at m = 6: `accepted`, or why not. */
  readonly verdicts: readonly Record<
    'scheme' | 'sound' | 'revokedValue' | 'passedHorizon' | 'changedByte',
    string
  >[];
}

/** A stateless client needs the same baseline as an LR+ client. */
async function lineageOf(socket: TLSSocket, roots: string): Promise<CertId[]> {
  const baseline = new Baseline(anchorsOf(readCertificates(roots)));
  const [first] = await baseline.validate({
    chain: sentChain(socket),
    host: parseHost('localhost'),
    at: Date.now(),
  });
  return first!.lineage.map(({ id }) => id);
}

/** Each scheme's object goes where the selector would: first on the connection, from the same origin code. */
export async function compareSchemes(world: World, ladder: Ladder): Promise<Comparison> {
  const key = readSigningKey(world.publisher.privateKey);
  let payload: Uint8Array = new Uint8Array();
  const { port } = await world.origin(
    { onStream: (socket) => socket.end(payload) },
    { ...ladder.site, views: ladder.depthViews },
  );

  async function receive(view: string, object: Uint8Array): Promise<{ lineage: CertId[]; received: Buffer }> {
    payload = object;
    const socket = await plainConnect(port, { rejectUnauthorized: false });
    return { lineage: await lineageOf(socket, ladder.roots.get(view)!), received: await buffer(socket) };
  }

  async function deliver(
    scheme: Scheme,
    object: Uint8Array,
    profile: ClosureState,
    now = Date.now(),
  ): Promise<{ bytes: number; verdict: string }> {
    const { lineage, received } = await receive(profile.view, object);
    try {
      scheme.verify(received, { profile, lineage, now });
      return { bytes: received.length, verdict: 'accepted' };
    } catch (error) {
      if (error instanceof SchemeRefusal) return { bytes: received.length, verdict: error.code };
      throw error;
    }
  }

  const [sizes, verdicts]: [Comparison['sizes'][number][], Comparison['verdicts'][number][]] = [[], []];
  for (const view of ladder.depthViews) {
    const { state } = new ViewFolder(world.feed, { publisher: key.publicKey, view }).load()!;
    const { lineage } = await receive(view, new Uint8Array());
    const m = 2 * lineage.length;
    for (const [scheme, paperSize] of SCHEMES) {
      const object = scheme.issue(state, lineage, key);
      const { bytes, verdict: sound } = await deliver(scheme, object, state);
      if (sound !== 'accepted') throw new Error(`${scheme.name} refused a sound lineage: ${sound}`);
      sizes.push({ scheme: scheme.name, m, bytes, paperBytes: paperSize(m) });
      if (m !== 6) continue;
      const middle = object.length >> 1;
      verdicts.push({
        scheme: scheme.name,
        sound,
        revokedValue: (await deliver(scheme, scheme.issue(nextDay(state, 1), lineage, key), state)).verdict,
        passedHorizon: (await deliver(scheme, object, state, lastHorizon(state) + 1)).verdict,
        changedByte: (await deliver(scheme, object.with(middle, object[middle]! ^ 1), state)).verdict,
      });
    }
  }
  return { sizes, verdicts };
}
