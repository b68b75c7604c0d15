/** Figures from Bkakria (2026), sections 8 and 9, to set beside what is measured here. */

export const PAPER_SIZES = {
  lrplus: (m: number): number => 8 + 48 * m,
  bundle: (m: number): number => 2588 + 209 * m,
  profileS: (m: number): number => 3569 + 904 * m,
  perDependency: (m: number): number => 2629 * m,
  delta: (changes: number): number => 2584 + 264 * changes,
};

export interface PaperView {
  readonly contexts: number;
  /** Median, 95th percentile and maximum. */
  readonly m: readonly [number, number, number];
  /** As printed, to a kilobyte. */
  readonly checkpointBytes: number;
}

export const PAPER_VIEWS: ReadonlyMap<string, PaperView> = new Map<string, PaperView>([
  ['apple', { contexts: 13_795, m: [6, 18, 18], checkpointBytes: 4_798_000 }],
  ['chrome', { contexts: 4671, m: [6, 10, 14], checkpointBytes: 1_881_000 }],
  ['microsoft', { contexts: 16_710, m: [8, 16, 18], checkpointBytes: 5_646_000 }],
  ['mozilla', { contexts: 9736, m: [6, 10, 14], checkpointBytes: 3_836_000 }],
]);

/** Contexts by depth, over all four views. */
export const PAPER_DEPTHS = [744, 11_745, 13_270, 8530, 3051, 1912, 2100, 2056, 1504];

/** Of those, the ones that the policy-augmented compiler gives a policy stream. The paper stops at depth 4. */
export const PAPER_POLICY_DEPTHS = [82, 5657, 10_559, 7497, 2949];

/** The paper gives a policy stream to each root with at least this many contexts. */
export const POLICY_THRESHOLD = 100;
