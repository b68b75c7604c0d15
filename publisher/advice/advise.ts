import type { Source } from '../../shared/state/records.js';
import type { RunSettings } from '../settings.js';
import { appliesTo, type StatusInputs } from '../status/given.js';
import type { Decision } from '../status/decide.js';
import { doubtfulRevocations } from './revocations.js';
import { heldSources, lapsingSources, restsOnOperator } from './sources.js';
import { mayBeRenamed } from './views.js';

export interface SignedView {
  readonly view: string;
  readonly epoch: number;
  /** All those of its state. */
  readonly sources: ReadonlyMap<string, Source>;
}

/** Tells the operator whatever in a view needs them. A healthy run has no warning. */
export function adviseOn(
  { view, epoch, sources }: SignedView,
  inputs: StatusInputs,
  { memory, views }: Decision,
  run: RunSettings,
): void {
  const status = views.get(view)!;
  const given = inputs.given.filter((each) => appliesTo(view, each));
  const warnings = [
    ...doubtfulRevocations(status, given, memory.run, run.at),
    ...status.leaves.notes,
    ...heldSources(status),
    ...lapsingSources(status, sources, run),
    ...(epoch === 1 ? mayBeRenamed(view, memory, new Set(views.keys())) : []),
  ];
  if (restsOnOperator(status)) {
    const note =
      "it has no revocation source (OneCRL, CCADB, a CRL or OCSP), so only the operator's word covers it";
    // That is how many private PKIs run, so it is a warning only at first.
    if (epoch === 1 && given.length === 0) warnings.push(note);
    else run.progress(`view "${view}": ${note}`);
  }
  for (const warning of warnings) run.warn(`view "${view}": ${warning}`);
}
