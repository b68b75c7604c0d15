import { type Certificate, groupBy } from '../../certs/certificate.js';
import { distributionPointsOf } from '../../certs/extensions.js';
import type { CertId } from '../../shared/base/identity.js';
import { DAY } from '../../shared/base/limits.js';
import { LISTS_SOURCE } from '../../shared/state/horizons.js';
import type { RecordValue, Source } from '../../shared/state/records.js';
import type { ViewGraph, ViewMember } from '../graph/view-graph.js';
import { identify, violatesSubjectLimit, isSubjectLimit, key } from '../sources/keys.js';
import { kindOf } from '../sources/kinds.js';
import { evidenceOf, type RunClock } from '../sources/edition.js';
import { crlAuthoritiesFor } from './issuers.js';
import { coveredKeys, type Memory, type SourceMemory } from './memory.js';

/** One source's revocation of one certificate. */
export interface Listing {
  readonly key: string;
  readonly source: SourceMemory;
  readonly since: number | null;
  /** The last run in which the source listed the certificate. */
  readonly run: number;
  /** Set if the certificate is revoked only under this parent. */
  readonly parent?: Certificate;
}

/** One source's coverage of one certificate. `name` is the entry in signed state that the certificate depends on. */
export interface Cover {
  readonly key: string;
  readonly source: SourceMemory;
  readonly name: string;
  readonly horizon: number;
}

/** The remembered revocations and coverage of one certificate of a view. */
export interface Standing {
  readonly certificate: Certificate;
  /** The fingerprints of the certificate and of its copies, which differ only in their signature bytes. */
  readonly fingerprints: readonly string[];
  readonly revocations: readonly Listing[];
  /** Whether any source ever revoked the certificate, even if that was lifted later. */
  readonly wasListed: boolean;
  readonly covers: readonly Cover[];
}

export interface ViewStatus {
  readonly standings: ReadonlyMap<CertId, Standing>;
  /** The signed state's entries for the status sources. */
  readonly sources: ReadonlyMap<string, Source>;
}

/** The name of the source entry for the certificates that a source has stopped listing. */
export function unlistedBy(name: string): string {
  return `${name}-unlisted`;
}

function coversOf(source: SourceMemory): Cover[] {
  const { name, horizon, unlisted } = source;
  return [
    ...coveredKeys(source).map((each) => ({ key: each, source, name, horizon })),
    ...unlisted.map(([each, last]) => ({ key: each, source, name: unlistedBy(name), horizon: last })),
  ];
}

/** Indexes a memory, and returns a function that looks up a member of the view in it. */
function lookUpIn(memory: Memory, graph: ViewGraph): (member: ViewMember) => Standing {
  const listings = groupBy<Listing>(
    memory.sources.flatMap((source) =>
      source.revoked.map(([each, since, run]) => ({ key: each, source, since, run })),
    ),
    (listing) => listing.key,
  );
  const covers = groupBy(memory.sources.flatMap(coversOf), (cover) => cover.key);
  const copies = groupBy(memory.contents, ([, content]) => content);
  const signers = groupBy(memory.signers, ({ name }) => name);
  const lifts = new Map(memory.lifts);
  const hasCrls = memory.sources.some((source) => kindOf(source) === 'crl');
  const limits = [...listings.keys()].filter(isSubjectLimit);
  const listed = (each: string): Listing[] => listings.get(each) ?? [];
  const fingerprintsOf = (certificate: Certificate): string[] => [
    certificate.fingerprint,
    ...(copies.get(identify(certificate).content) ?? []).map(([each]) => each),
  ];

  return (member) => {
    const { certificate, parents } = member;
    const fingerprints = [...new Set(fingerprintsOf(certificate))];
    const names = fingerprints.map(key.certificate);
    const authorities = hasCrls ? crlAuthoritiesFor(member, graph, signers) : [];
    const under = (parent: Certificate): Listing[] =>
      fingerprintsOf(parent)
        .flatMap((above) => fingerprints.flatMap((each) => listed(key.edge(each, above))))
        .map((listing) => ({ ...listing, parent }));
    const all = [
      ...[...names, ...identify(certificate).keys].flatMap(listed),
      ...parents.flatMap(under),
      ...(parents[0]
        ? listed(key.underKey(parents[0].publicKey.fingerprint, certificate.serial.toString('hex')))
        : []),
      ...limits.filter((limit) => violatesSubjectLimit(limit, certificate)).flatMap(listed),
      ...authorities.flatMap((authority) => listed(key.issued(authority, certificate.serial))),
    ];
    // A CRL that a root signed may revoke that root, but does not show that the root is good.
    const scopes = (parents.length === 0 && certificate.isSelfIssued ? [] : authorities).flatMap(
      (authority) =>
        [undefined, ...distributionPointsOf(certificate)].map((point) => key.allIssued(authority, point)),
    );
    const liftedIn = Math.max(...names.map((name) => lifts.get(name) ?? 0));
    return {
      certificate,
      fingerprints,
      revocations: all.filter(({ run }) => run >= liftedIn),
      wasListed: all.length > 0,
      covers: [...names, ...scopes].flatMap((each) => covers.get(each) ?? []),
    };
  };
}

/** Works out the status of the CAs that a view holds now, and the horizon of each source that they depend on. */
export function indexView(memory: Memory, graph: ViewGraph, clock: RunClock): ViewStatus {
  const standingOf = lookUpIn(memory, graph);
  const standings = new Map([...graph].map(([id, member]) => [id, standingOf(member)]));
  const sources = new Map<string, Source>();
  const add = (name: string, { contract, evidence }: Omit<Source, 'horizon'>, horizon: number): void => {
    const least = Math.min(horizon, sources.get(name)?.horizon ?? clock.at + clock.horizon);
    sources.set(name, { contract, horizon: least, evidence });
  };
  for (const { covers } of standings.values())
    for (const { name, source, horizon } of covers) add(name, source, horizon);

  const lists = memory.sources.filter(({ covers }) => covers === 'all');
  const evidence = evidenceOf(lists.map((list) => `${list.name} ${list.evidence}`));
  for (const list of lists) {
    add(LISTS_SOURCE, { contract: 'C', evidence }, list.horizon);
    // Records depend on the entry that all lists share. Each list also gets its own, so that a warning can name it.
    if (kindOf(list) !== 'operator') add(list.name, list, list.horizon);
  }
  return { standings, sources };
}

/** The sources that a certificate's status record names. */
export function sourcesFor({ covers }: Standing): string[] {
  return [...new Set([LISTS_SOURCE, ...covers.map(({ name }) => name)])];
}

/** The record value of a certificate that is revoked under `parent`, or as a root. Undefined if it is not revoked. */
export function revocationOf({ revocations }: Standing, parent?: Certificate): RecordValue | undefined {
  const listing = revocations.find((each) => !each.parent || each.parent === parent);
  if (!listing) return undefined;
  // Round to the day. Clients show no more than that, and equal values make an update smaller.
  const since = listing.since === null ? null : listing.since - (listing.since % DAY);
  return { kind: 'revoked', since, by: listing.source.label };
}
