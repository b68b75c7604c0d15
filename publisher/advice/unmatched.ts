import { type Certificate, groupBy } from '../../certs/certificate.js';
import { isCa } from '../../certs/extensions.js';
import { InputError, readOr } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import type { ViewMember } from '../graph/view-graph.js';
import type { RunClock } from '../sources/edition.js';
import type { Policy } from '../sources/policy.js';
import type { Decision } from '../status/decide.js';
import { appliesTo, type Given, ofKind, type StatusInputs } from '../status/given.js';
import { type FeedMemory, memoryOf, revocationsIn } from '../status/memory.js';

// An input that matches no certificate is still saved, but it may be a mistake, so the operator is warned.

const SAVED = 'each is saved, and will apply if its CA is added';

/** What an input can match: the contents of the one view that it is for, or of every view. */
interface Scope {
  /** The fingerprints of the CA certificates, and of their copies with an altered ECDSA signature. */
  readonly cas: ReadonlySet<string>;
  /** The lookup keys of revocations, and the names of sources, that apply to at least one certificate. */
  readonly used: ReadonlySet<string>;
  /** The fingerprints for which `--lift` makes sense: CAs that were ever revoked, and leaves that this run lifted. */
  readonly liftable: ReadonlySet<string>;
  /** The lookup keys that sources revoked in earlier runs. */
  readonly remembered: ReadonlySet<string>;
}

function scopeOf(view: string | undefined, decision: Decision, before: FeedMemory): Scope {
  const views = [...decision.views].flatMap(([name, status]) => (appliesTo(name, { view }) ? status : []));
  const standings = views.flatMap((status) => [...status.standings.values()]);
  const revokedKeys = standings.flatMap(({ revocations }) => revocations.map(({ key }) => key));
  const sourceNames = standings.flatMap(({ covers }) => covers.map(({ name }) => name));
  const everRevoked = standings.flatMap(({ wasListed, fingerprints }) => (wasListed ? fingerprints : []));
  return {
    cas: new Set(standings.flatMap(({ fingerprints }) => fingerprints)),
    used: new Set([...revokedKeys, ...sourceNames]),
    liftable: new Set([...everRevoked, ...views.flatMap(({ leaves }) => [...leaves.lifted])]),
    remembered: new Set(revocationsIn(memoryOf(before, view))),
  };
}

function unmatchedEntries(
  given: readonly Given[],
  { cas, liftable }: Scope,
  known: StatusInputs['known'],
  at: number,
): string[] {
  const revocations = ofKind(given, 'list').filter(({ fingerprint, file, place }) => {
    if (cas.has(fingerprint)) return false;
    const certificate = known.get(fingerprint);
    if (certificate && readOr(false, () => !certificate.isSelfIssued && !isCa(certificate)))
      throw new InputError(
        `${file}: ${place}: "${certificate.name}" is not a CA; give a leaf as --leaf-status`,
      );
    return (certificate?.notAfter ?? at) >= at;
  });
  const lifts = ofKind(given, 'lift').filter(({ fingerprint }) => !liftable.has(fingerprint));
  const byFile = (entries: readonly (Given & { place: string })[], problem: string): string[] =>
    [...groupBy(entries, ({ file }) => file)].map(([file, group]) => {
      const place = `${group.length > 1 ? 'first at ' : ''}${group[0]!.place}`;
      return `${file}: ${count(group.length, 'entry', 'entries')} (${place}) matched no ${problem}`;
    });
  return [
    ...byFile(revocations, `CA of this run; ${SAVED}. To revoke a leaf, use --leaf-status`),
    ...byFile(lifts, 'revoked CA or leaf of this run, so --lift changes nothing now'),
  ];
}

function unmatchedCrls(given: readonly Given[], { used, remembered }: Scope): string[] {
  const givenForLeaves = new Set(ofKind(given, 'leaves').map(({ edition }) => edition.id));
  return ofKind(given, 'crl').flatMap(({ file, edition: { id, name, about, partial, revoked } }) => {
    if (givenForLeaves.has(id)) return [];
    const unused = [...revoked.keys()].filter((key) => !used.has(key));
    if (!partial && !used.has(name) && unused.length === revoked.size)
      return `${file}: ${about} matches no CA of this run, and leaves are not checked against it unless it is given as --leaf-status`;
    // A CRL may list leaves, or CAs that are in no view, for years. Each entry is reported only once.
    const added = unused.filter((key) => !remembered.has(key)).length;
    return added > 0
      ? `${file}: ${count(added, 'new entry', 'new entries')} of ${about} matched no CA of this run; ${SAVED}. To revoke leaves, give the CRL as --leaf-status too`
      : [];
  });
}

function unknownStatuses(given: readonly Given[], { cas }: Scope): string[] {
  return ofKind(given, 'ccadb').flatMap(({ file, unknown }) => {
    const inUse = unknown.find(({ fingerprint }) => cas.has(fingerprint));
    if (inUse) throw new InputError(`${file}: ${inUse.problem}; change it to "Revoked" or "Not Revoked"`);
    return unknown[0]
      ? `${file}: ${unknown[0].problem}; ${count(unknown.length, 'such row')} for CAs in no view will count as revoked`
      : [];
  });
}

/** Warns of each policy rule that matches no certificate in the views of this run that it applies to. */
function unmatchedRules(policy: Policy, decision: Decision): string[] {
  const check = (
    rule: { readonly views?: string[] | undefined },
    fingerprint: string,
    fits: (member: ViewMember, fingerprintsOf: (certificate: Certificate) => readonly string[]) => boolean,
  ): string[] => {
    const views = [...decision.views].filter(([name]) => rule.views?.includes(name) ?? true);
    const matches = views.some(([, { graph, standings }]) => {
      const fingerprintsOf = ({ id }: Certificate): readonly string[] => standings.get(id)!.fingerprints;
      return [...graph.values()].some(
        (member) => fingerprintsOf(member.certificate).includes(fingerprint) && fits(member, fingerprintsOf),
      );
    });
    if (matches || views.length === 0) return [];
    return [`the policy's rule for ${fingerprint} matches nothing in this run; check its fingerprint`];
  };
  const rootRules = [...policy.distrust, ...policy.rootPolicies];
  return [
    ...policy.denyEdges.flatMap((rule) =>
      check(rule, rule.child, ({ parents }, fingerprintsOf) =>
        parents.flatMap(fingerprintsOf).includes(rule.parent),
      ),
    ),
    ...rootRules.flatMap((rule) => check(rule, rule.root, ({ isRoot }) => isRoot)),
    ...policy.leases.flatMap((rule) => check(rule, rule.certificate, ({ parents }) => parents.length > 0)),
  ];
}

/** Warns of inputs that match no CA of this run. Throws for a leaf given as a CA, or a CA with an unknown status. */
export function unmatchedInputWarnings(
  { given, policy, known }: StatusInputs,
  decision: Decision,
  before: FeedMemory,
  clock: RunClock,
): string[] {
  const checked = given.filter(({ kind }) => kind !== 'onecrl');
  const warnings = [...groupBy(checked, ({ view }) => view ?? '').values()].flatMap((group) => {
    const scope = scopeOf(group[0]!.view, decision, before);
    return [
      ...unmatchedEntries(group, scope, known, clock.at),
      ...unmatchedCrls(group, scope),
      ...unknownStatuses(group, scope),
    ];
  });
  return [...warnings, ...(policy ? unmatchedRules(policy, decision) : [])];
}
