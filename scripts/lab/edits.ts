import { nextState } from '../../publisher/feed/transition.js';
import { hash } from '../../shared/base/hash.js';
import type { CertId } from '../../shared/base/identity.js';
import { DAY } from '../../shared/base/limits.js';
import type { Snapshot } from '../../shared/state/patch.js';
import type { Fact, Source } from '../../shared/state/records.js';
import type { ClosureState } from '../../shared/state/state.js';

// Direct edits to a view's state, for scenarios and measurements that do not go through `publish`.

/** Returns a copy of `snapshot` with `change` applied to every source. */
export function withSources(snapshot: Snapshot, change: (source: Source) => Partial<Source>): Snapshot {
  const sources = new Map(snapshot.sources);
  for (const [name, source] of snapshot.sources) sources.set(name, { ...source, ...change(source) });
  return { ...snapshot, sources };
}

/** Copies `snapshot` with a change to a certificate's last record, which is the status of a CA with one parent. */
export function withStatus(snapshot: Snapshot, id: CertId, change: Partial<Fact>): Snapshot {
  const entry = snapshot.certificates.get(id)!;
  const facts = entry.facts.with(-1, { ...entry.facts.at(-1)!, ...change });
  return { ...snapshot, certificates: snapshot.certificates.with(new Map([[id, { ...entry, facts }]])) };
}

/**
 * Returns the next day's epoch, in which every source is renewed with new evidence and `changes` more CAs are
 * revoked. If the view has fewer good CAs than that, all of them are revoked.
 */
export function nextDay(state: ClosureState, changes: number): ClosureState {
  const generation = state.epoch + 1;
  const issuedAt = state.issuedAt + DAY;
  const renewed = withSources(state.snapshot, ({ horizon, evidence }) => ({
    horizon: horizon + DAY,
    evidence: hash('RENEWED', [evidence]),
  }));
  const value = { kind: 'revoked', since: issuedAt, by: 'OneCRL' } as const;
  const snapshot = state.snapshot.certificates
    .entries()
    .filter(([, { node, facts }]) => node.parents.length > 0 && facts.at(-1)!.value.kind === 'good')
    .slice(0, changes)
    .reduce((edited, [id]) => withStatus(edited, id, { generation, value }), renewed);
  return nextState(state, state, snapshot, { ...state, issuedAt });
}
