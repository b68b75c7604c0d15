import { PAPER_SIZES, PAPER_VIEWS } from './paper.js';

export const CHANGES_A_DAY = [1, 4, 16, 64, 256];
export const AMORTIZATION_DAYS = [7, 30, 90];

/** The paper's operating point. */
export const HEADLINE = { changes: 16, days: 30 };

export interface LifecycleCosts {
  readonly medianM: number;
  readonly checkpointBytes: number;
  readonly deltaBytes: (changes: number) => number;
}

/** Connections a day above which LR+ sends fewer bytes than a Signed Path Bundle (the paper's section 9). */
export function crossover(
  { medianM, checkpointBytes, deltaBytes }: LifecycleCosts,
  { changes, days } = HEADLINE,
): number {
  return (
    (deltaBytes(changes) + checkpointBytes / days) /
    (PAPER_SIZES.bundle(medianM) - PAPER_SIZES.lrplus(medianM))
  );
}

export function paperCosts(view: string): LifecycleCosts | undefined {
  const paper = PAPER_VIEWS.get(view.toLowerCase());
  return (
    paper && { medianM: paper.m[0], checkpointBytes: paper.checkpointBytes, deltaBytes: PAPER_SIZES.delta }
  );
}
