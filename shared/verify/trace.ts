import type { PathId, Ref } from '../base/identity.js';
import { type AuthorityRecord, horizonOf } from '../state/records.js';
import type { ClosureState } from '../state/state.js';
import type { Lookup } from './lookup.js';
import { type Candidate, type Denial, denialBy } from './record-rules.js';

/** The paper's five steps, and the clock and leaf checks that a client adds, in the order of a connection. */
export const STEPS = ['selector', 'clock', 'baseline', 'path-id', 'terminal', 'records', 'leaf'] as const;
export type Step = (typeof STEPS)[number];

export interface TracedRecord extends AuthorityRecord {
  readonly ref: Ref;
  readonly horizon: number;
  /** Why this record's value refuses the candidate, if it does. */
  readonly denial: Denial | undefined;
}

export interface TracedLineage {
  readonly candidate: Candidate;
  readonly pid: PathId;
  readonly horizon: number;
  readonly records: readonly TracedRecord[];
}

/** A log of one verification, for `lrplus explain` and the demo. The verifier writes to it and never reads it. */
export class Trace {
  /** The last step that began. If the verifier refused, this is the step that failed. */
  step: Step = 'selector';
  /** The lineages whose records the verifier checked, in order. With a selector there is at most one. */
  lineages: TracedLineage[] = [];

  begin(step: Step): void {
    this.step = step;
  }

  addLineage(state: ClosureState, { candidate, pid, installed }: Lookup, horizon: number): void {
    const records = installed!.records.map((record, i) => ({
      ...record,
      ref: installed!.refs[i]!,
      horizon: horizonOf(record.fact, state.snapshot.sources),
      denial: denialBy(record, candidate),
    }));
    this.lineages.push({ candidate, pid, horizon, records });
  }
}
