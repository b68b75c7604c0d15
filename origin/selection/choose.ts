import { type Anchors, buildPaths } from '../../certs/path/build.js';
import { anchorsFrom, candidateOf, type PathCandidate, recheckPath } from '../../certs/path/candidate.js';
import { Rejection } from '../../shared/base/errors.js';
import type { RootCertificates } from '../../shared/feed/layout.js';
import type { ClosureState } from '../../shared/state/state.js';
import { lookUp } from '../../shared/verify/lookup.js';
import { encodeSelector } from '../../shared/wire/message.js';
import type { ServedProfile } from './follower.js';
import type { Site } from './sites.js';

/** What one site can do for one profile. */
export interface LineageChoice {
  readonly state: ClosureState;
  /** Absent if no lineage of the profile fits the site. */
  readonly offer?: { readonly candidate: PathCandidate; readonly selector: Uint8Array };
  /** Why clients of the profile will refuse, if they will. */
  readonly refusal: Rejection | undefined;
}

type SiteChain = Pick<Site, 'leaf' | 'issuers'>;

const anchorCache = new WeakMap<RootCertificates, Anchors>();

export function refusalOf(state: ClosureState, candidate: PathCandidate, now: number): Rejection | undefined {
  // The origin's own clock being behind says nothing about the lineage.
  const outcome = recheckPath(state, candidate, now);
  return outcome instanceof Rejection && outcome.code !== 'clock-behind' ? outcome : undefined;
}

/** 0 is authorized, 1 merely out of date (clients may hold newer state), 2 refused. */
function standing(state: ClosureState, candidate: PathCandidate, now: number): number {
  const asIssued = Math.max(state.issuedAt, ...candidate.path.map(({ notBefore }) => notBefore));
  const refusals = [now, asIssued].map((time) => refusalOf(state, candidate, time)?.code);
  if (refusals.some((code) => code && code !== 'horizon-expired' && code !== 'baseline-failed')) return 2;
  return refusals[0] ? 1 : 0;
}

function validPaths({ leaf, issuers }: SiteChain, roots: RootCertificates, now: number): PathCandidate[] {
  const anchors = anchorCache.get(roots) ?? anchorCache.set(roots, anchorsFrom(roots)).get(roots)!;
  const intermediates = issuers.filter((issuer) => issuer.isValidAt(now));
  return buildPaths({ leaf, intermediates, anchors, host: null, at: now }).map(candidateOf);
}

/**
 * The best lineage is an authorized one, then the shortest. If all are refused one is still offered, so
 * that a client can say why it refuses, and one that holds older state keeps working until its horizon.
 */
export function choose(
  site: SiteChain,
  { verified: { state, roots }, newest }: ServedProfile,
  now: number,
): LineageChoice {
  let paths: PathCandidate[];
  try {
    paths = validPaths(site, roots, now);
  } catch (error) {
    if (error instanceof Rejection) return { state, refusal: error };
    throw error;
  }
  const rank = (candidate: PathCandidate): number =>
    3 * standing(state, candidate, now) + standing(newest.state, candidate, now);
  const [candidate] = paths
    .filter((path) => lookUp(state, path).installed)
    .map((path) => ({ path, rank: rank(path) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ path }) => path);
  if (!candidate) return { state, refusal: refusalOf(state, paths[0]!, now) };
  return {
    state,
    offer: { candidate, selector: encodeSelector(lookUp(state, candidate).installed!.refs) },
    refusal: refusalOf(state, candidate, now),
  };
}
