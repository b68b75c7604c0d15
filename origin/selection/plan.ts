import type { Certificate } from '../../certs/certificate.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { ClosureState } from '../../shared/state/state.js';
import { namesOf } from '../../shared/verify/verify.js';
import { HINT_PREFIX, hintToken } from '../../shared/wire/alpn.js';
import { encodeCatalog } from '../../shared/wire/message.js';
import type { Negotiation } from '../events.js';
import { choose, type LineageChoice } from './choose.js';
import type { ServedProfile } from './follower.js';
import { type Site, siteFor } from './sites.js';

/** What one kind of client is shown: the certificates after the leaf, and the origin's message. */
export interface Presentation
  extends Pick<Negotiation, 'mode'>, Partial<Pick<Negotiation, 'profile' | 'lineage'>> {
  readonly site: Site;
  readonly chain: readonly Certificate[];
  readonly message?: Uint8Array;
}

/** The name and the ALPN tokens that a client sends. */
export interface ClientOffer {
  readonly servername: string | undefined;
  readonly tokens: readonly string[];
}

export interface SitePlan {
  readonly site: Site;
  readonly choices: readonly LineageChoice[];
  readonly ordinary: Presentation;
  readonly catalog: Presentation;
  /** By hint token. */
  readonly hinted: ReadonlyMap<string, Presentation>;
}

export function profileLabel({ view, rootSetGeneration, compilerVersion }: ClosureState): string {
  return `${view}/${rootSetGeneration}${compilerVersion === 1 ? '' : `/v${compilerVersion}`}`;
}

/** Clients hold their own roots, so the root is never sent. */
function sentOf({ offer }: LineageChoice): readonly Certificate[] {
  return offer?.candidate.lineage.slice(0, -1) ?? [];
}

function withinLimits(leaf: Certificate, certificates: readonly Certificate[]): Certificate[] {
  let bytes = leaf.der.length;
  return [...new Set(certificates)].filter(
    ({ der }, i) => i < LIMITS.sentCertificates && (bytes += der.length) <= LIMITS.sentChainBytes,
  );
}

/**
 * Every way up, since clients without LR+ may trust a root that is in no view. OpenSSL takes the first issuer
 * that fits and never backtracks, so the operator's order is kept, behind those that the feed knows, and a
 * revocation does not move it.
 */
function ordinaryChain(
  { leaf, issuers }: Site,
  profiles: readonly ServedProfile[],
  now: number,
): Certificate[] {
  const unknown = ({ id }: Certificate): number =>
    Number(!profiles.some(({ verified }) => verified.state.topology.nodes.get(id)));
  const useful = issuers.filter(
    (issuer) => issuer.isValidAt(now) && !(issuer.isSelfIssued && issuer.isSignedBy(issuer)),
  );
  return withinLimits(
    leaf,
    useful.sort((a, b) => unknown(a) - unknown(b)),
  );
}

function planSite(site: Site, profiles: readonly ServedProfile[], now: number): SitePlan {
  const choices = profiles.map((profile) => choose(site, profile, now));
  const offered = choices.filter(({ offer }) => offer);
  const everything = ordinaryChain(site, profiles, now);
  const listed = offered.slice(0, LIMITS.catalogEntries);
  const catalogChain = withinLimits(site.leaf, listed.flatMap(sentOf));
  const entries = listed.map(({ state, offer }) => ({ profile: state.profile, selector: offer!.selector }));
  return {
    site,
    choices,
    ordinary: { mode: 'ordinary', site, chain: everything },
    // A client with no entry may fall back to derivation, for which it needs a chain too.
    catalog: {
      mode: 'catalog',
      site,
      chain: listed.length > 0 ? catalogChain : everything,
      message: encodeCatalog(entries),
    },
    hinted: new Map(
      offered.map((choice) => {
        const { candidate, selector } = choice.offer!;
        const about = { profile: profileLabel(choice.state), lineage: namesOf(candidate) };
        return [
          hintToken(choice.state.profile),
          { mode: 'hint', site, chain: sentOf(choice), message: selector, ...about },
        ];
      }),
    ),
  };
}

/** Everything that the origin presents, worked out ahead so that a handshake only looks it up. */
export function makePlan(
  sites: readonly Site[],
  profiles: readonly ServedProfile[],
  now: number,
): SitePlan[] {
  const lapsed = (site: Site): number => Number(!site.leaf.isValidAt(now));
  return sites.toSorted((a, b) => lapsed(a) - lapsed(b)).map((site) => planSite(site, profiles, now));
}

export function presentationsOf(plan: readonly SitePlan[]): Presentation[] {
  return plan.flatMap(({ ordinary, catalog, hinted }) => [ordinary, catalog, ...hinted.values()]);
}

/** `served` are the LR+ tokens that this origin would select. */
export function presentationFor(
  plan: readonly SitePlan[],
  { servername, tokens }: ClientOffer,
  served: readonly string[],
): Presentation {
  const { ordinary, catalog, hinted } = siteFor(plan, servername);
  if (!tokens.some((token) => served.includes(token))) return ordinary;
  return hinted.get(tokens.find((token) => token.startsWith(HINT_PREFIX)) ?? '') ?? catalog;
}
