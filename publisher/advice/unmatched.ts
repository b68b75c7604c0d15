import { type Certificate, groupBy } from '../../certs/certificate.js';
import { isCa } from '../../certs/extensions.js';
import { InputError } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import { observeCrl } from '../sources/crl.js';
import type { RunClock } from '../sources/observation.js';
import { appliesTo, type Given, ofKind, type StatusInputs } from '../status/given.js';
import type { Decision } from '../status/decide.js';
import type { Standing } from '../status/index-view.js';
import { type FeedMemory, memoryOf, revocationsIn } from '../status/memory.js';
import { idleRules } from './policy.js';

// An input that changes nothing today is remembered all the same. The operator still needs to hear of it.

/** What the views in one scope hold. */
interface Reach {
  readonly byFingerprint: ReadonlyMap<string, readonly Standing[]>;
  /** The keys of the listings, and the names of the sources, that bear on some certificate. */
  readonly used: ReadonlySet<string>;
  /** The fingerprints of `--lift` that sources of leaf status had listed. */
  readonly liftedLeaves: ReadonlySet<string>;
  /** The keys that earlier runs listed. */
  readonly remembered: ReadonlySet<string>;
}

function reachOf(view: string | undefined, { views }: Decision, before: FeedMemory): Reach {
  const standings = [...views].flatMap(([name, status]) =>
    appliesTo(name, { view }) ? [...status.standings.values()] : [],
  );
  const byFingerprint = new Map<string, Standing[]>();
  for (const standing of standings)
    for (const each of standing.fingerprints)
      byFingerprint.set(each, [...(byFingerprint.get(each) ?? []), standing]);
  return {
    byFingerprint,
    used: new Set(
      standings.flatMap(({ revocations, covers }) => [
        ...revocations.map(({ key }) => key),
        ...covers.map(({ name }) => name),
      ]),
    ),
    liftedLeaves: new Set(
      [...views].flatMap(([name, { leaves }]) => (appliesTo(name, { view }) ? [...leaves.lifted] : [])),
    ),
    remembered: new Set(revocationsIn(memoryOf(before, view))),
  };
}

function isLeaf(certificate: Certificate): boolean {
  try {
    return !certificate.isSelfIssued && !isCa(certificate);
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

function idleEntries(
  given: readonly Given[],
  { byFingerprint, liftedLeaves }: Reach,
  known: StatusInputs['known'],
  at: number,
): string[] {
  const strangers = ofKind(given, 'list').filter(({ fingerprint, file, place }) => {
    if (byFingerprint.has(fingerprint)) return false;
    const certificate = known.get(fingerprint);
    if (certificate && isLeaf(certificate))
      throw new InputError(
        `${file}: ${place}: "${certificate.name}" is not a CA; give a leaf as --leaf-status`,
      );
    return (certificate?.notAfter ?? at) >= at;
  });
  const idleLifts = ofKind(given, 'lift').filter(
    ({ fingerprint }) =>
      !liftedLeaves.has(fingerprint) && !byFingerprint.get(fingerprint)?.some(({ wasListed }) => wasListed),
  );
  const byFile = (entries: readonly (Given & { place: string })[], say: (what: string) => string): string[] =>
    [...groupBy(entries, ({ file }) => file)].map(
      ([file, group]) =>
        `${file}: ${say(`${count(group.length, 'entry', 'entries')} (${group.length > 1 ? 'first at ' : ''}${group[0]!.place})`)}`,
    );
  return [
    ...byFile(
      strangers,
      (what) =>
        `no CA of this run matches ${what}, kept in case one comes; a leaf is revoked only by --leaf-status`,
    ),
    ...byFile(
      idleLifts,
      (what) =>
        `no revoked CA of this run matches ${what}, so --lift changes nothing now; no listed leaf matches either`,
    ),
  ];
}

function idleCrls(given: readonly Given[], { used, remembered }: Reach, clock: RunClock): string[] {
  const forLeaves = new Set(ofKind(given, 'leaves').map(({ edition }) => edition.name));
  return ofKind(given, 'crl').flatMap(({ file, crl }) => {
    const { name, about, revoked } = observeCrl(crl, clock);
    if (forLeaves.has(`leaf-${name}`)) return [];
    const unused = [...revoked.keys()].filter((key) => !used.has(key));
    if (!crl.partial && !used.has(name) && unused.length === revoked.size)
      return `${file}: ${about} matches no CA of this run, and leaves are not checked against it unless it is given as --leaf-status`;
    // A CA's CRL may list leaves and CAs of other kinds for years, so each is reported once.
    const added = unused.filter((key) => !remembered.has(key)).length;
    return added > 0
      ? `${file}: no CA of this run matches ${count(added, 'new entry', 'new entries')} of ${about}, kept in case one comes; for leaves, give the CRL as --leaf-status too`
      : [];
  });
}

function unknownStatuses(given: readonly Given[], { byFingerprint }: Reach): string[] {
  return ofKind(given, 'ccadb').flatMap(({ file, unknown }) => {
    const inUse = unknown.find(({ fingerprint }) => byFingerprint.has(fingerprint));
    if (inUse) throw new InputError(`${file}: ${inUse.problem}`);
    return unknown[0]
      ? `${file}: ${unknown[0].problem}; ${count(unknown.length, 'such row')} for CAs in no view will count as revoked`
      : [];
  });
}

/** Warnings for inputs that bear on no CA of this run. One that never could, or that cannot be read for sure, is an error. */
export function unmatchedInputs(
  { given, policy, known }: StatusInputs,
  decision: Decision,
  before: FeedMemory,
  clock: RunClock,
): string[] {
  const scopes = groupBy(
    given.filter(({ kind }) => kind !== 'onecrl'),
    ({ view }) => view ?? '',
  );
  const warnings = [...scopes.values()].flatMap((group) => {
    const reach = reachOf(group[0]!.view, decision, before);
    return [
      ...idleEntries(group, reach, known, clock.at),
      ...idleCrls(group, reach, clock),
      ...unknownStatuses(group, reach),
    ];
  });
  return [...warnings, ...(policy ? idleRules(policy, decision.views) : [])];
}
