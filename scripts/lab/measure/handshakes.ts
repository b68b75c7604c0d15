import type { InstalledState } from '../../../client/installed-state.js';
import type { World } from '../world.js';
import type { Ladder } from './deep-chain.js';
import { type LeafOnlyRow, measureLeafOnly } from './leaf-only.js';
import { ANSWER_ONE_BYTE, countBytes, type MeasuredClient, type WireBytes } from './wire-bytes.js';

const CASES: Record<string, Pick<MeasuredClient, 'mode' | 'early' | 'resumed'>> = {
  'plain TLS': { mode: 'plain' },
  hint: { mode: 'hint' },
  'hint, early': { mode: 'hint', early: true },
  catalog: { mode: 'catalog' },
  derived: { mode: 'derived' },
  'hint, resumed': { mode: 'hint', resumed: true },
  'derived, resumed': { mode: 'derived', resumed: true },
};

export interface ModeRow extends WireBytes {
  /** The keys of the demo PKI, or the view for a user's site. */
  readonly subject: string;
  readonly mode: string;
}

export interface SeriesRow extends WireBytes {
  readonly keys: string;
  readonly m: number;
  readonly profiles: number;
}

export async function measureModes(
  subject: string,
  port: number,
  state: InstalledState,
  withIntermediates: InstalledState | undefined,
  servername: string,
): Promise<ModeRow[]> {
  const rows: ModeRow[] = [];
  for (const [mode, client] of Object.entries(CASES))
    rows.push({ subject, mode, ...(await countBytes(port, { ...client, state, servername })) });
  for (const mode of withIntermediates ? (['hint', 'catalog'] as const) : []) {
    const bytes = await countBytes(port, { mode, state: withIntermediates!, servername });
    rows.push({ subject, mode: `${mode}, leaf only`, ...bytes });
  }
  return rows;
}

/** Hint mode and leaf-only for every m, and catalog mode for one to eight profiles. */
export async function measureSeries(
  world: World,
  ladder: Ladder,
  keys: string,
): Promise<{ depths: SeriesRow[]; catalogs: SeriesRow[]; leafOnly: LeafOnlyRow[] }> {
  const servername = 'localhost';
  const { port } = await world.origin(ANSWER_ONE_BYTE, { ...ladder.site, views: ladder.depthViews });
  const depths: SeriesRow[] = [];
  for (const [depth, view] of ladder.depthViews.entries()) {
    const bytes = await countBytes(port, { state: await world.client(view), servername, mode: 'hint' });
    depths.push({ keys, m: 2 + 2 * depth, profiles: 1, ...bytes });
  }

  const state = await world.client(ladder.matchedViews[0]!);
  const catalogs: SeriesRow[] = [];
  for (let profiles = 1; profiles <= ladder.matchedViews.length; profiles++) {
    const origin = await world.origin(ANSWER_ONE_BYTE, {
      ...ladder.site,
      views: ladder.matchedViews.slice(0, profiles),
    });
    catalogs.push({
      keys,
      m: 6,
      profiles,
      ...(await countBytes(origin.port, { state, servername, mode: 'catalog' })),
    });
  }
  return { depths, catalogs, leafOnly: await measureLeafOnly(world, ladder, port, keys) };
}
