import tls from 'node:tls';
import { pemOf } from '../../../certs/certificate.js';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { InputError } from '../../../shared/base/errors.js';
import type { FeedReader } from '../../../shared/feed/reader.js';
import { INTERMEDIATES } from '../../../shared/attachments/intermediates.js';
import { fetchAttachment } from '../../../shared/feed/fetch-attachment.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { answerOneByte } from '../servers.js';
import type { World } from '../world.js';
import type { DeepChain } from './deep-chain.js';
import { countBytes } from './wire-bytes.js';

/** The bytes that an origin with one lineage sends: in plain TLS, with certificate compression, and leaf-only. */
export interface LeafOnlyRow {
  readonly keys: string;
  readonly m: number;
  readonly plain: number;
  /** The total with the best RFC 8879 algorithm, or undefined if this Node cannot compress certificates. */
  readonly compressed: number | undefined;
  readonly leafOnly: number;
  readonly downloadBytes: number;
  /** The number of connections whose savings pay for downloading the intermediates, or undefined if they never do. */
  readonly breakEven: number | undefined;
}

export interface IntermediateFigures {
  readonly certificates: number;
  readonly plainBytes: number;
  readonly downloadBytes: number;
}

const COMPRESSION_ALGORITHMS =
  (tls as { getCertificateCompressionAlgorithms?: () => string[] }).getCertificateCompressionAlgorithms?.() ??
  [];

export function breakEven(downloadBytes: number, savedEach: number): number | undefined {
  return savedEach > 0 ? Math.ceil(downloadBytes / savedEach) : undefined;
}

/** Downloads a view's intermediates and returns their sizes, or undefined if the feed does not have them. */
export async function measureIntermediates(
  reader: FeedReader,
  state: ClosureState,
): Promise<IntermediateFigures | undefined> {
  const before = reader.bytes;
  try {
    const certificates = await fetchAttachment(reader, INTERMEDIATES, state);
    const plainBytes = [...certificates.values()].reduce((sum, { length }) => sum + length, 0);
    return { certificates: certificates.size, plainBytes, downloadBytes: reader.bytes - before };
  } catch (error) {
    if (error instanceof InputError && error.code === 'bad-input') return undefined;
    throw error;
  }
}

/** Compares the LR+ origin at `port` with plain TLS servers that send only the CAs that each view needs. */
export async function measureLeafOnly(
  world: World,
  { site, chain, depthViews, intermediatesBytes }: DeepChain,
  port: number,
  keys: string,
): Promise<LeafOnlyRow[]> {
  const rows: LeafOnlyRow[] = [];
  for (const [depth, view] of depthViews.entries()) {
    const state = await world.client(view, { intermediates: true });
    const identity = { key: site.key, cert: pemOf(chain.slice(0, depth + 1)), ca: [] };
    const plainBytes = async (compression?: string): Promise<number> => {
      const options = { ...TLS_OPTIONS, ...(compression && { certificateCompression: [compression] }) };
      const plainPort = await world.serve(tls.createServer({ ...options, ...identity }, answerOneByte));
      return (await countBytes(plainPort, { state, mode: 'plain', tls: options })).down.total;
    };
    const plain = await plainBytes();
    const sizes = await Promise.all(COMPRESSION_ALGORITHMS.map(plainBytes));
    const leafOnly = (await countBytes(port, { state, mode: 'hint' })).down.total;
    const downloadBytes = intermediatesBytes.get(view)!;
    rows.push({
      keys,
      m: 2 + 2 * depth,
      plain,
      compressed: sizes.length > 0 ? Math.min(...sizes) : undefined,
      leafOnly,
      downloadBytes,
      breakEven: breakEven(downloadBytes, plain - leafOnly),
    });
  }
  return rows;
}
