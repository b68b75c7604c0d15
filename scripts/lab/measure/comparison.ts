import { buffer } from 'node:stream/consumers';
import type { TLSSocket } from 'node:tls';
import { readCertificates } from '../../../certs/files/certificates.js';
import { anchorsOf } from '../../../certs/path/build.js';
import { parseHost } from '../../../certs/path/host.js';
import { Baseline } from '../../../client/baseline/baseline.js';
import { sentChain } from '../../../client/connection/sent-chain.js';
import type { CertId } from '../../../shared/base/identity.js';
import { lastHorizon } from '../../../shared/state/state.js';
import { nextDay } from '../edits.js';
import { plainConnect } from '../probe.js';
import type { World } from '../world.js';
import type { DeepChain } from './deep-chain.js';
import { bundle } from './schemes/bundle.js';
import { SchemeRefusal } from './schemes/dependency.js';
import { perDependency } from './schemes/per-dependency.js';
import { profileS } from './schemes/profile-s.js';

const SCHEMES = [bundle, profileS, perDependency];

export interface Comparison {
  /** The size of each scheme's message, as a client received it over TLS and verified it. */
  readonly sizes: { scheme: string; m: number; bytes: number; paperBytes: number }[];
  /** The client's verdicts, at m = 6, on one valid message (`sound`) and three invalid messages. */
  readonly verdicts: Record<'scheme' | 'sound' | 'revokedValue' | 'passedHorizon' | 'changedByte', string>[];
}

/** Finds the peer's lineage by baseline validation, which a stateless client needs just as an LR+ client does. */
async function lineageOf(socket: TLSSocket, roots: string): Promise<CertId[]> {
  const baseline = new Baseline(anchorsOf(readCertificates(roots)));
  const request = { chain: sentChain(socket), host: parseHost('localhost'), at: Date.now() };
  const [first] = await baseline.validate(request);
  return first!.lineage.map(({ id }) => id);
}

/** Has the production origin send each scheme's message where the selector would be: first on the connection. */
export async function compareSchemes(
  world: World,
  { site, views, depthViews }: DeepChain,
): Promise<Comparison> {
  const key = world.signingKey();
  let payload: Uint8Array = new Uint8Array();
  const { port } = await world.origin(
    { onStream: (socket) => socket.end(payload) },
    { ...site, views: depthViews },
  );

  async function receive(
    view: string,
    message: Uint8Array,
  ): Promise<{ lineage: CertId[]; received: Buffer }> {
    payload = message;
    const socket = await plainConnect(port, { rejectUnauthorized: false });
    return { lineage: await lineageOf(socket, views[view]!), received: await buffer(socket) };
  }

  const sizes: Comparison['sizes'] = [];
  const verdicts: Comparison['verdicts'] = [];
  for (const view of depthViews) {
    const state = world.publishedState(view);
    const { lineage } = await receive(view, new Uint8Array());
    const m = 2 * lineage.length;
    for (const scheme of SCHEMES) {
      const deliver = async (
        sent: Uint8Array,
        now = Date.now(),
      ): Promise<{ bytes: number; verdict: string }> => {
        const { lineage: validated, received } = await receive(view, sent);
        try {
          scheme.verify(received, { profile: state, lineage: validated, now });
          return { bytes: received.length, verdict: 'accepted' };
        } catch (error) {
          if (error instanceof SchemeRefusal) return { bytes: received.length, verdict: error.code };
          throw error;
        }
      };
      const message = scheme.issue(state, lineage, key);
      const { bytes, verdict } = await deliver(message);
      if (verdict !== 'accepted') throw new Error(`${scheme.name} refused a valid lineage: ${verdict}`);
      sizes.push({ scheme: scheme.name, m, bytes, paperBytes: scheme.paperBytes(m) });
      if (m !== 6) continue;
      const middle = message.length >> 1;
      verdicts.push({
        scheme: scheme.name,
        sound: verdict,
        revokedValue: (await deliver(scheme.issue(nextDay(state, 1), lineage, key))).verdict,
        passedHorizon: (await deliver(message, lastHorizon(state) + 1)).verdict,
        changedByte: (await deliver(message.with(middle, message[middle]! ^ 1))).verdict,
      });
    }
  }
  return { sizes, verdicts };
}
