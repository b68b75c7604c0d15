import tls from 'node:tls';
import { pemOf } from '../../../certs/certificate.js';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { InputError } from '../../../shared/base/errors.js';
import type { FeedReader } from '../../../shared/feed/catch-up.js';
import { intermediatesOf } from '../../../shared/feed/intermediates.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { serveLocally } from '../servers.js';
import type { World } from '../world.js';
import type { Ladder } from './deep-chain.js';
import { countBytes } from './wire-bytes.js';

/** All bytes from the origin, for one lineage sent in several ways. */
export interface LeafOnlyRow {
  readonly keys: string;
  readonly m: number;
  readonly plain: number;
  /** With the best algorithm of RFC 8879. Absent where Node has none. */
  readonly compressed: number | undefined;
  readonly leafOnly: number;
  readonly downloadBytes: number;
  /** Connections after which the download has cost less than plain TLS would have. Absent if never. */
  readonly breakEven: number | undefined;
}

export interface IntermediateFigures {
  readonly certificates: number;
  readonly plainBytes: number;
  readonly downloadBytes: number;
}

const ALGORITHMS =
  (tls as { getCertificateCompressionAlgorithms?: () => string[] }).getCertificateCompressionAlgorithms?.() ??
  [];

export function breakEven(downloadBytes: number, savedEach: number): number | undefined {
  return savedEach > 0 ? Math.ceil(downloadBytes / savedEach) : undefined;
}

/** Nothing if the feed's publisher carries none. */
export async function measureIntermediates(
  reader: FeedReader,
  { snapshot }: ClosureState,
): Promise<IntermediateFigures | undefined> {
  const all = intermediatesOf(snapshot);
  const before = reader.bytes;
  try {
    const { certificates } = await reader.intermediates(all, all);
    const plainBytes = [...certificates.values()].reduce((sum, { length }) => sum + length, 0);
    return { certificates: all.length, plainBytes, downloadBytes: reader.bytes - before };
  } catch (error) {
    if (error instanceof InputError && error.code === 'bad-input') return undefined;
    throw error;
  }
}

/** `port` is of an origin that serves the ladder. Its peer is a plain server with just the certificates needed. */
export async function measureLeafOnly(
  world: World,
  ladder: Ladder,
  port: number,
  keys: string,
): Promise<LeafOnlyRow[]> {
  const rows: LeafOnlyRow[] = [];
  for (const [depth, view] of ladder.depthViews.entries()) {
    const client = { state: await world.client(view, { intermediates: true }), servername: 'localhost' };
    const plainly = async (certificateCompression: string[]): Promise<number> => {
      const options = {
        ...TLS_OPTIONS,
        ...(certificateCompression.length > 0 && { certificateCompression }),
      };
      const identity = { key: ladder.site.key, cert: pemOf(ladder.chain.slice(0, depth + 1)), ca: [] };
      const server = await serveLocally(
        tls.createServer({ ...options, ...identity }, (socket) =>
          socket.on('error', () => {}).once('data', () => socket.write('!')),
        ),
      );
      return (await countBytes(server.port, { ...client, mode: 'plain', tls: options }).finally(server.close))
        .down.total;
    };
    const plain = await plainly([]);
    const compressed = await Promise.all(ALGORITHMS.map((name) => plainly([name])));
    const leafOnly = (await countBytes(port, { ...client, mode: 'hint' })).down.total;
    const downloadBytes = ladder.downloadBytes.get(view)!;
    rows.push({
      keys,
      m: 2 + 2 * depth,
      plain,
      compressed: compressed.length > 0 ? Math.min(...compressed) : undefined,
      leafOnly,
      downloadBytes,
      breakEven: breakEven(downloadBytes, plain - leafOnly),
    });
  }
  return rows;
}
