import { leafAnswerFor, recheckPath, type Rules } from '../../certs/path/authorize.js';
import { buildPaths } from '../../certs/path/build.js';
import { anchorsFrom, candidateOf, type PathCandidate } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import type { RootCertificates } from '../../shared/attachments/roots.js';
import type { ClosureState } from '../../shared/state/state.js';
import { lookUp } from '../../shared/verify/lookup.js';
import { encodeSelector } from '../../shared/wire/message.js';
import type { ServedProfile } from './follower.js';
import type { Site } from './sites.js';

/** A lineage that a site can serve to one profile, with its selector. */
export interface Offer {
  readonly candidate: PathCandidate;
  readonly selector: Uint8Array;
  /** For each state that clients may hold, newest first: whether it and the newest state authorize the lineage. */
  readonly serves: readonly boolean[];
  /** Ranks the offers to one profile. Scores are compared element by element, and the lower one is better. */
  readonly score: readonly number[];
}

/** The best offer of one site to one profile. */
export interface LineageChoice {
  readonly state: ClosureState;
  readonly feed: number | undefined;
  /** Absent if the site has no lineage in the profile. */
  readonly offer?: Offer;
  /** The rejection that the profile's clients will get, or undefined if they will accept the site. */
  readonly refusal: Rejection | undefined;
  /** The source that revokes the site's leaf in the view's newest state, if any does. */
  readonly leafRevokedBy?: string | undefined;
}

type SiteChain = Pick<Site, 'leaf' | 'issuers'>;

// The ranks of a lineage in one state, best first. An expired lineage may still work for clients with newer state.
const AUTHORIZED = 0;
const EXPIRED = 1;
const REFUSED = 2;

const cachedAnchors = memoize(anchorsFrom);

export function refusalOf(rules: Rules, candidate: PathCandidate, now: number): Rejection | undefined {
  const outcome = recheckPath(rules, candidate, now);
  if (!(outcome instanceof Rejection)) return undefined;
  if (outcome.code !== 'clock-behind') return outcome;
  // The origin's own clock is behind. Check at the state's issue time instead, so that revocations are still logged.
  const asIssued = refusalOf(rules, candidate, rules.state.issuedAt);
  return asIssued?.code === 'baseline-failed' ? undefined : asIssued;
}

function rankOf(rules: Rules, candidate: PathCandidate, now: number): number {
  const issuedAt = Math.max(rules.state.issuedAt, ...candidate.path.map(({ notBefore }) => notBefore));
  const reasonNow = refusalOf(rules, candidate, now)?.code;
  const reasons = [reasonNow, refusalOf(rules, candidate, issuedAt)?.code];
  if (reasons.some((code) => code && code !== 'horizon-expired' && code !== 'baseline-failed'))
    return REFUSED;
  return reasonNow ? EXPIRED : AUTHORIZED;
}

function validPaths({ leaf, issuers }: SiteChain, roots: RootCertificates, now: number): PathCandidate[] {
  const intermediates = issuers.filter((issuer) => issuer.isValidAt(now));
  return buildPaths({ leaf, intermediates, anchors: cachedAnchors(roots), host: null, at: now }).map(
    candidateOf,
  );
}

/** Compares two offers to the same profile. The result is negative if `a` is better; a missing offer is worst. */
export function compareOffers(a: Offer | undefined, b: Offer | undefined): number {
  if (!a || !b) return Number(!a) - Number(!b);
  const at = a.score.findIndex((value, i) => value !== b.score[i]);
  return at < 0 ? 0 : a.score[at]! - b.score[at]!;
}

/**
 * Returns the epoch in which the lineage's records last changed. A lineage that has been unchanged for longer is safer
 * for clients at epochs that the origin has not seen.
 */
function unchangedSince(state: ClosureState, candidate: PathCandidate): number {
  const records = lookUp(state, candidate).installed?.records;
  return records ? Math.max(...records.map(({ fact }) => fact.generation)) : Infinity;
}

/** Scores a path against every state that the profile's clients may hold. Returns undefined if none has its lineage. */
function offerOf(candidate: PathCandidate, profile: ServedProfile, now: number): Offer | undefined {
  const { verified, newest, held, leaves } = profile;
  const states = [verified.state, ...held.slice(1).map(({ state }) => state)];
  const installed = states.map((state) => lookUp(state, candidate).installed);
  const refs = installed.find(Boolean)?.refs;
  if (!refs) return undefined;
  // In a format 1 feed, a lineage's refs could change within a profile. A state with other refs refuses this selector.
  const ranks = states.map((state, i) =>
    installed[i]?.refs.length === refs.length ? rankOf({ state }, candidate, now) : REFUSED,
  );
  const lineageRank = newest === verified ? ranks[0]! : rankOf(newest, candidate, now);
  const newestRank = leaves && leafAnswerFor(leaves, candidate).revokedBy ? REFUSED : lineageRank;
  const serves = ranks.map((rank) => rank === AUTHORIZED && newestRank === AUTHORIZED);
  const score = [
    ...serves.map((served) => Number(!served)),
    ranks[0]!,
    newestRank,
    ...ranks.slice(1),
    ...held.filter(({ afterGap }) => afterGap).map(({ state }) => unchangedSince(state, candidate)),
  ];
  return { candidate, selector: encodeSelector(refs), serves, score };
}

/**
 * Chooses a site's lineage for one profile. It prefers a lineage that the newest state authorizes, then the one that is
 * authorized furthest back in the states that clients may hold, then the shortest. If every lineage is refused, one is
 * still offered, so that clients can report the reason and a client with older state works until its horizon.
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
  const [offer] = paths.flatMap((path) => offerOf(path, profile, now) ?? []).sort(compareOffers);
  const candidate = offer?.candidate ?? paths[0]!;
  const refusal = refusalOf({ state, leaves: state === newest.state ? leaves : undefined }, candidate, now);
  return { state, feed, offer, refusal, leafRevokedBy: leaves && leafAnswerFor(leaves, candidate).revokedBy };
}
