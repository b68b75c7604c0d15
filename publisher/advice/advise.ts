import type { Source } from '../../shared/state/records.js';
import type { RunSettings } from '../settings.js';
import { appliesTo, type StatusInputs } from '../status/given.js';
import type { Decision } from '../status/decide.js';
import { revocationWarnings } from './revocations.js';
import { expiryWarnings, hasOnlyOperatorList, renewalWarnings } from './sources.js';
import { renamedViewWarnings } from './views.js';

/** Warns of everything in a view that needs the operator's attention. `sources` are those of its signed state. */
export function adviseOn(
  { view, epoch, sources }: { view: string; epoch: number; sources: ReadonlyMap<string, Source> },
  inputs: StatusInputs,
  { memory, views }: Decision,
  run: RunSettings,
): void {
  const status = views.get(view)!;
  const given = inputs.given.filter((each) => appliesTo(view, each));
  const warnings = [
    ...revocationWarnings(status, given, memory.run, run.at),
    ...status.leaves.warnings,
    ...renewalWarnings(status),
    ...expiryWarnings(status, sources, run),
    ...(epoch === 1 ? renamedViewWarnings(view, memory, new Set(views.keys())) : []),
  ];
  if (hasOnlyOperatorList(status)) {
    const note =
      'it has no revocation source (OneCRL, CCADB, a CRL or OCSP), so a CA is revoked only if you give it to --revoked';
    // Many private PKIs have no revocation source, so this is a warning only in a view's first epoch.
    if (epoch === 1 && given.length === 0) warnings.push(note);
    else run.progress(`view "${view}": ${note}`);
  }
  for (const warning of warnings) run.warn(`view "${view}": ${warning}`);
}
