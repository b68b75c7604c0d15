// The figures and the cost model of Bkakria (2026), sections 8 and 9, for comparison with what is measured here.

/** Message sizes in bytes, for a lineage with m dependencies or a delta with some changed records. */
export const PAPER_SIZES = {
  lrplus: (m: number): number => 8 + 48 * m,
  bundle: (m: number): number => 2588 + 209 * m,
  profileS: (m: number): number => 3569 + 904 * m,
  perDependency: (m: number): number => 2629 * m,
  delta: (changes: number): number => 2584 + 264 * changes,
};

interface PaperView {
  readonly contexts: number;
  readonly m: readonly [median: number, percentile95: number, maximum: number];
  /** The paper rounds this size to a kilobyte. */
  readonly checkpointBytes: number;
}

export const PAPER_VIEWS: ReadonlyMap<string, PaperView> = new Map<string, PaperView>([
  ['apple', { contexts: 13_795, m: [6, 18, 18], checkpointBytes: 4_798_000 }],
  ['chrome', { contexts: 4671, m: [6, 10, 14], checkpointBytes: 1_881_000 }],
  ['microsoft', { contexts: 16_710, m: [8, 16, 18], checkpointBytes: 5_646_000 }],
  ['mozilla', { contexts: 9736, m: [6, 10, 14], checkpointBytes: 3_836_000 }],
]);

/** The number of contexts at each depth, over all four views. */
export const PAPER_DEPTHS = [744, 11_745, 13_270, 8530, 3051, 1912, 2100, 2056, 1504];

/** The number of contexts with a policy stream at each depth. The paper lists them only up to depth 4. */
export const PAPER_POLICY_DEPTHS = [82, 5657, 10_559, 7497, 2949];

/** The paper gives a policy stream to each root with at least this many contexts. */
export const POLICY_THRESHOLD = 100;

/** The values of k (changed records a day) and H (days between checkpoints) at which the cost model is evaluated. */
export const CHANGES_A_DAY = [1, 4, 16, 64, 256];
export const AMORTIZATION_DAYS = [7, 30, 90];

/** The k and H of the paper's headline figures. */
export const HEADLINE = { changes: 16, days: 30 };

interface Costs {
  readonly medianM: number;
  readonly checkpointBytes: number;
  readonly deltaBytes: (changes: number) => number;
}

/** Returns the number of connections a day above which LR+ sends fewer bytes than a Signed Path Bundle. */
export function crossover(
  { medianM, checkpointBytes, deltaBytes }: Costs,
  { changes, days } = HEADLINE,
): number {
  const savedPerConnection = PAPER_SIZES.bundle(medianM) - PAPER_SIZES.lrplus(medianM);
  return (deltaBytes(changes) + checkpointBytes / days) / savedPerConnection;
}

/** Returns the paper's figures for a view, if the view is named after one of the paper's root stores. */
export function paperView(view: string): (PaperView & Costs) | undefined {
  const paper = PAPER_VIEWS.get(view.toLowerCase());
  if (!paper) return undefined;
  const [medianM] = paper.m;
  return { ...paper, medianM, deltaBytes: PAPER_SIZES.delta };
}
