import { groupBy } from '../../certs/certificate.js';
import { compareText } from '../../shared/base/text.js';
import { allRevokedIn, type Edition } from '../sources/edition.js';

// What one run does to every status source, whether of CAs or of leaves. Any edition can add revocations, but only
// a fresh and complete edition moves the source's horizon.

// Warnings put these after the name of the source.
export const ABSENT = 'is not in this run';
const NOT_FRESH = 'gave no fresh answer';
const OLDER = 'is older than the edition seen before';

interface Remembered {
  readonly name: string;
  readonly horizon: number | null;
  readonly watermark: number;
}

/** The parts of the lifecycle in which sources of CA status and of leaf status differ. `E` is the edition type. */
export interface SourceRules<Source, E> {
  /** What to remember of a new source, before its first edition is applied. */
  create(edition: E): Source;
  /** Whether the source has been renewed since it was added or retired. If not, any fresh edition is accepted. */
  wasRenewed(source: Source): boolean;
  /** Applies `--lift`. This comes first, so that an edition that still lists the certificate revokes it again. */
  lift(source: Source, edition: E | undefined): Source;
  addRevocations(source: Source, edition: E, isOlder: boolean): Source;
  /** Says what an edition is missing, compared with the remembered source. Undefined if it is complete. */
  missingFrom(edition: E, source: Source): string | undefined;
  /** Records an accepted edition's coverage and holds. `source` still has its old horizon. */
  renew(source: Source, edition: E): Source;
  /** Handles an edition that is older, incomplete or not fresh, after its revocations were added. */
  decline(source: Source, edition: E): Source;
  /** Stops horizons from depending on the source. Returns undefined to forget the source. */
  retire(source: Source): Source | undefined;
  /** Whether a source that was never renewed is retired just by leaving it out of a run. */
  readonly retiresWhenAbsent: boolean;
}

export interface UpdatedSources<Source> {
  /** The updated sources, sorted by name. */
  readonly sources: Source[];
  /** Why a source's horizon did not move, by the source's name. */
  readonly notRenewed: ReadonlyMap<string, string>;
}

/** If a run has several editions of one source, all of them revoke, and the newest decides everything else. */
function newestOfEach<E extends Edition>(editions: readonly E[]): Map<string, E> {
  const oldestFirst = editions.toSorted((a, b) => (a.watermark ?? 0) - (b.watermark ?? 0));
  const newest = new Map<string, E>();
  for (const [name, same] of groupBy(oldestFirst, (edition) => edition.name))
    newest.set(name, same.length === 1 ? same[0]! : { ...same.at(-1)!, revoked: allRevokedIn(same) });
  return newest;
}

function applyEdition<Source extends Remembered, E extends Edition>(
  before: Source,
  edition: E,
  rules: SourceRules<Source, E>,
): { source: Source; problem?: string } {
  const { horizon, watermark = before.watermark } = edition;
  const wasRenewed = rules.wasRenewed(before);
  const isOlder = wasRenewed && watermark < before.watermark;
  const source = rules.addRevocations(before, edition, isOlder);
  const declined = (problem: string) => ({ source: rules.decline(source, edition), problem });

  if (horizon === undefined) return declined(NOT_FRESH);
  if (isOlder) return declined(OLDER);
  const missing = wasRenewed && rules.missingFrom(edition, before);
  if (missing) return declined(missing);
  return { source: { ...rules.renew(source, edition), horizon, watermark } };
}

/** Applies a run's lifts, editions and `--retire` names, in that order, to the remembered sources. */
export function updateSources<Source extends Remembered, E extends Edition>(
  remembered: readonly Source[],
  editions: readonly E[],
  retire: readonly string[],
  rules: SourceRules<Source, E>,
): UpdatedSources<Source> {
  const newest = newestOfEach(editions);
  const byName = new Map(remembered.map((source) => [source.name, source]));
  const sources: Source[] = [];
  const notRenewed = new Map<string, string>();
  for (const name of [...new Set([...byName.keys(), ...newest.keys()])].sort(compareText)) {
    const edition = newest.get(name);
    const lifted = rules.lift(byName.get(name) ?? rules.create(edition!), edition);
    const { source, problem } = edition
      ? applyEdition(lifted, edition, rules)
      : { source: lifted, problem: ABSENT };
    if (problem) notRenewed.set(name, problem);
    const isAbandoned = !edition && rules.retiresWhenAbsent && !rules.wasRenewed(source);
    const kept = retire.includes(name) || isAbandoned ? rules.retire(source) : source;
    if (kept) sources.push(kept);
  }
  return { sources, notRenewed };
}
