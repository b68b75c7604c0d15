import { answerFor, recheckPath, type Rules } from '../../certs/path/authorize.js';
import { type Anchors, buildPaths } from '../../certs/path/build.js';
import { anchorsFrom, candidateOf, type PathCandidate } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/feed/layout.js';
import type { ClosureState } from '../../shared/state/state.js';
import { lookUp } from '../../shared/verify/lookup.js';
import { encodeSelector } from '../../shared/wire/message.js';
import type { ServedProfile } from './follower.js';
import type { Site } from './sites.js';

export interface Offer {
  readonly candidate: PathCandidate;
  readonly selector: Uint8Array;
  /** For each state that clients may hold, newest first: whether it and the view's newest both authorize this. */
  readonly serves: readonly boolean[];
  /** Of two offers to one profile, that with the first lower number is the better. */
  readonly score: readonly number[];
}

/** What one site can do for one profile. */
export interface LineageChoice {
  readonly state: ClosureState;
  readonly feed: number | undefined;
  /** Absent if no lineage of the profile fits the site. */
  readonly offer?: Offer;
  /** Why clients of the profile will refuse, if they will. */
  readonly refusal: Rejection | undefined;
  /** The source that revokes the site's leaf in the view's newest state. */
  readonly leafRevokedBy?: string | undefined;
}

type SiteChain = Pick<Site, 'leaf' | 'issuers'>;

const anchorCache = new WeakMap<RootCertificates, Anchors>();

export function refusalOf(rules: Rules, candidate: PathCandidate, now: number): Rejection | undefined {
  const outcome = recheckPath(rules, candidate, now);
  if (!(outcome instanceof Rejection)) return undefined;
  if (outcome.code !== 'clock-behind') return outcome;
  // The origin's own clock being behind says nothing about the lineage, and must hide no revocation from its log.
  const asIssued = refusalOf(rules, candidate, rules.state.issuedAt);
  return asIssued?.code === 'baseline-failed' ? undefined : asIssued;
}

/** 0 is authorized, 1 merely out of date (clients may hold newer state), 2 refused. */
function standing(rules: Rules, candidate: PathCandidate, now: number): number {
  const asIssued = Math.max(rules.state.issuedAt, ...candidate.path.map(({ notBefore }) => notBefore));
  const refusals = [now, asIssued].map((time) => refusalOf(rules, candidate, time)?.code);
  if (refusals.some((code) => code && code !== 'horizon-expired' && code !== 'baseline-failed')) return 2;
  return refusals[0] ? 1 : 0;
}

function validPaths({ leaf, issuers }: SiteChain, roots: RootCertificates, now: number): PathCandidate[] {
  const anchors = anchorCache.get(roots) ?? anchorCache.set(roots, anchorsFrom(roots)).get(roots)!;
  const intermediates = issuers.filter((issuer) => issuer.isValidAt(now));
  return buildPaths({ leaf, intermediates, anchors, host: null, at: now }).map(candidateOf);
}

/** Negative if `a` is the better. Both are for one profile. */
export function compareOffers(a: Offer | undefined, b: Offer | undefined): number {
  if (!a || !b) return Number(!a) - Number(!b);
  const at = a.score.findIndex((value, i) => value !== b.score[i]);
  return at < 0 ? 0 : a.score[at]! - b.score[at]!;
}

/** The epoch since which nothing in the lineage has changed: all that a state tells of those before it. */
function unchangedSince(state: ClosureState, candidate: PathCandidate): number {
  return Math.max(
    ...(lookUp(state, candidate).installed?.records.map(({ fact }) => fact.generation) ?? [Infinity]),
  );
}

function offerOf(
  candidate: PathCandidate,
  { verified, newest, held, leaves }: ServedProfile,
  now: number,
): Offer[] {
  const states = [verified.state, ...held.slice(1).map(({ state }) => state)];
  const installed = states.map((state) => lookUp(state, candidate).installed);
  const refs = installed.find(Boolean)?.refs;
  if (!refs) return [];
  // A feed of the first release could give a root a policy, and so another ref, within one profile.
  const standings = states.map((state, i) =>
    installed[i]?.refs.length === refs.length ? standing({ state }, candidate, now) : 2,
  );
  const ofLineage = newest === verified ? standings[0]! : standing(newest, candidate, now);
  const latest = leaves && answerFor(leaves, candidate).revokedBy ? 2 : ofLineage;
  const serves = standings.map((each) => each === 0 && latest === 0);
  const score = [
    ...serves.map((served) => Number(!served)),
    standings[0]!,
    latest,
    ...standings.slice(1),
    ...held.filter(({ afterGap }) => afterGap).map(({ state }) => unchangedSince(state, candidate)),
  ];
  return [{ candidate, selector: encodeSelector(refs), serves, score }];
}

/**
 * The best lineage is one that the newest state authorizes; of those, the one that is authorized furthest back
 * in the states that clients may hold; and then the shortest. If all are refused one is still offered, so that a
 * client can say why it refuses, and one that holds older state keeps working until its horizon.
 */
export function choose(site: SiteChain, profile: ServedProfile, now: number): LineageChoice {
  const { state, roots } = profile.verified;
  const { feed, leaves, newest } = profile;
  let paths: PathCandidate[];
  try {
    paths = validPaths(site, roots, now);
  } catch (error) {
    if (error instanceof Rejection) return { state, feed, refusal: error };
    throw error;
  }
  const [offer] = paths.flatMap((path) => offerOf(path, profile, now)).sort(compareOffers);
  const candidate = offer?.candidate ?? paths[0]!;
  const refusal = refusalOf({ state, leaves: state === newest.state ? leaves : undefined }, candidate, now);
  return { state, feed, offer, refusal, leafRevokedBy: leaves && answerFor(leaves, candidate).revokedBy };
}
