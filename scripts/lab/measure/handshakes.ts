import type { InstalledState } from '../../../client/installed-state.js';
import { answerOneByte } from '../servers.js';
import type { World } from '../world.js';
import type { DeepChain } from './deep-chain.js';
import { type LeafOnlyRow, measureLeafOnly } from './leaf-only.js';
import { countBytes, type MeasuredClient, type WireBytes } from './wire-bytes.js';

/** The client's settings for each row of the table of modes. */
const MODES: Record<string, Pick<MeasuredClient, 'mode' | 'early' | 'resume'> & { leafOnly?: true }> = {
  'plain TLS': { mode: 'plain' },
  hint: { mode: 'hint' },
  'hint, early': { mode: 'hint', early: true },
  catalog: { mode: 'catalog' },
  derived: { mode: 'derived' },
  'hint, resumed': { mode: 'hint', resume: true },
  'derived, resumed': { mode: 'derived', resume: true },
  'hint, leaf only': { mode: 'hint', leafOnly: true },
  'catalog, leaf only': { mode: 'catalog', leafOnly: true },
};

export interface ModeRow extends WireBytes {
  /** What was measured: the demo PKI's key algorithm, or the user's site and a view. */
  readonly subject: string;
  readonly mode: string;
}

export interface SeriesRow extends WireBytes {
  readonly keys: string;
  readonly m: number;
  readonly profiles: number;
}

export interface Series {
  readonly depths: readonly SeriesRow[];
  readonly catalogs: readonly SeriesRow[];
  readonly leafOnly: readonly LeafOnlyRow[];
}

/** Counts one connection in each mode. Leaf-only modes are included if `clients` has a state with intermediates. */
export async function measureModes(
  subject: string,
  port: number,
  servername: string,
  clients: { ordinary: InstalledState; leafOnly: InstalledState | undefined },
): Promise<ModeRow[]> {
  const rows: ModeRow[] = [];
  for (const [mode, { leafOnly, ...options }] of Object.entries(MODES)) {
    const state = leafOnly ? clients.leafOnly : clients.ordinary;
    if (state) rows.push({ subject, mode, ...(await countBytes(port, { ...options, state, servername })) });
  }
  return rows;
}

/** Counts hint mode and leaf-only handshakes for every m, and catalog mode for one to eight profiles. */
export async function measureSeries(world: World, deepChain: DeepChain, keys: string): Promise<Series> {
  const { site, depthViews, matchedViews } = deepChain;
  const serve = async (views: readonly string[]): Promise<number> =>
    (await world.origin({ onStream: answerOneByte }, { ...site, views })).port;
  const port = await serve(depthViews);
  const depths: SeriesRow[] = [];
  for (const [depth, view] of depthViews.entries()) {
    const bytes = await countBytes(port, { state: await world.client(view), mode: 'hint' });
    depths.push({ keys, m: 2 + 2 * depth, profiles: 1, ...bytes });
  }

  const state = await world.client(matchedViews[0]!);
  const catalogs: SeriesRow[] = [];
  for (let profiles = 1; profiles <= matchedViews.length; profiles++) {
    const bytes = await countBytes(await serve(matchedViews.slice(0, profiles)), { state, mode: 'catalog' });
    catalogs.push({ keys, m: 6, profiles, ...bytes });
  }
  return { depths, catalogs, leafOnly: await measureLeafOnly(world, deepChain, port, keys) };
}
