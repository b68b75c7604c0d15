import { nextState } from '../../publisher/feed/transition.js';
import { hash } from '../../shared/base/hash.js';
import type { CertId } from '../../shared/base/identity.js';
import { DAY } from '../../shared/base/limits.js';
import type { Snapshot } from '../../shared/state/patch.js';
import type { Fact } from '../../shared/state/records.js';
import type { ClosureState } from '../../shared/state/state.js';

/** `snapshot` with the last record of a certificate changed: for a CA with one parent, its status. */
export function withStatus(snapshot: Snapshot, id: CertId, change: Partial<Fact>): Snapshot {
  const entry = snapshot.certificates.get(id)!;
  const facts = entry.facts.with(-1, { ...entry.facts.at(-1)!, ...change });
  return { ...snapshot, certificates: snapshot.certificates.with(new Map([[id, { ...entry, facts }]])) };
}

/**
 * The epoch a day later: every source renewed with new evidence, and `changes` more status records revoked,
 * each of another certificate. Fewer are revoked if the view runs out of them.
 */
export function nextDay(state: ClosureState, changes: number): ClosureState {
  const generation = state.epoch + 1;
  const issuedAt = state.issuedAt + DAY;
  const renewed = [...state.snapshot.sources].map(
    ([name, source]) =>
      [
        name,
        { ...source, horizon: source.horizon + DAY, evidence: hash('RENEWED', [source.evidence]) },
      ] as const,
  );
  const value = { kind: 'revoked', since: issuedAt, by: 'OneCRL' } as const;
  const snapshot = state.snapshot.certificates
    .entries()
    .filter(([, { node, facts }]) => node.parents.length > 0 && facts.at(-1)!.value.kind === 'good')
    .slice(0, changes)
    .reduce<Snapshot>((edited, [id]) => withStatus(edited, id, { generation, value }), {
      ...state.snapshot,
      sources: new Map(renewed),
    });
  return nextState(state, state, snapshot, { ...state, issuedAt });
}
