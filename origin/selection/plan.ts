import type { Certificate } from '../../certs/certificate.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { namesOf } from '../../shared/verify/verify.js';
import { hintToken } from '../../shared/wire/alpn.js';
import { encodeCatalog } from '../../shared/wire/message.js';
import type { Negotiation } from '../events.js';
import { choose, type LineageChoice, type Offer } from './choose.js';
import type { ServedProfile } from './follower.js';
import type { Site } from './sites.js';

/** What the origin sends to one kind of client: a site's leaf, the certificates after it, and the LR+ message. */
export interface Presentation
  extends Pick<Negotiation, 'mode'>, Partial<Pick<Negotiation, 'profile' | 'lineage'>> {
  readonly site: Site;
  readonly chain: readonly Certificate[];
  readonly message?: Uint8Array;
  /** In hint mode, the offer that the chain and the message come from. */
  readonly offer?: Offer;
}

/** The presentations of one site for every kind of client. */
export interface SitePlan {
  readonly site: Site;
  /** One choice for each profile, in the same order in every site's plan. */
  readonly choices: readonly LineageChoice[];
  readonly ordinary: Presentation;
  readonly catalog: Presentation;
  /** What to send if the client's hint is unknown. That client may fall back to `derived` mode, so it gets every CA. */
  readonly unknownHint: Presentation;
  /** The presentation for each known hint, keyed by the hint's ALPN token. */
  readonly hinted: ReadonlyMap<string, Presentation>;
  /** The labels of the profiles that do not fit in the catalog. */
  readonly unlisted: readonly string[];
}

export function profileLabel({ state, feed }: LineageChoice): string {
  const { view, rootSetGeneration, compilerVersion } = state;
  return `${view}/${rootSetGeneration}${compilerVersion === 1 ? '' : `/v${compilerVersion}`}${feed ? `@${feed}` : ''}`;
}

/** Returns the certificates to send after the leaf. The root is left out, because clients have their own copy. */
function chainOf({ offer }: LineageChoice): readonly Certificate[] {
  return offer?.candidate.lineage.slice(0, -1) ?? [];
}

/** Removes duplicates, and truncates the chain at the limits on the number and size of sent certificates. */
function withinLimits(leaf: Certificate, certificates: readonly Certificate[]): Certificate[] {
  let bytes = leaf.der.length;
  return [...new Set(certificates)].filter(({ der }, i) => {
    bytes += der.length;
    return i < LIMITS.sentCertificates && bytes <= LIMITS.sentChainBytes;
  });
}

/**
 * Returns every valid intermediate, because a client without LR+ may trust a root that is in no view. OpenSSL takes the
 * first matching issuer and never backtracks, so the order matters: certificates that a feed knows come first, and
 * otherwise the operator's order is kept. A revocation does not change the order.
 */
function ordinaryChain(site: Site, profiles: readonly ServedProfile[], now: number): Certificate[] {
  const unknown = ({ id }: Certificate): number =>
    Number(!profiles.some(({ verified }) => verified.state.topology.nodes.get(id)));
  const intermediates = site.issuers
    .filter((issuer) => issuer.isValidAt(now) && !(issuer.isSelfIssued && issuer.isSignedBy(issuer)))
    .sort((a, b) => unknown(a) - unknown(b));
  return withinLimits(site.leaf, intermediates);
}

/** Picks as many entries as fit in the catalog and the chain. Entries that clients would refuse are dropped first. */
function catalogEntries({ leaf }: Site, offered: readonly LineageChoice[]): LineageChoice[] {
  const listed: LineageChoice[] = [];
  const refused = ({ refusal }: LineageChoice): number => Number(refusal !== undefined);
  for (const choice of offered.toSorted((a, b) => refused(a) - refused(b))) {
    const chain = [...new Set([...listed, choice].flatMap(chainOf))];
    if (listed.length < LIMITS.catalogEntries && withinLimits(leaf, chain).length === chain.length)
      listed.push(choice);
  }
  return offered.filter((choice) => listed.includes(choice));
}

function planSite(site: Site, profiles: readonly ServedProfile[], now: number): SitePlan {
  const choices = profiles.map((profile) => choose(site, profile, now));
  const offered = choices.filter(({ offer }) => offer);
  const ordinary: Presentation = { mode: 'ordinary', site, chain: ordinaryChain(site, profiles, now) };
  const listed = catalogEntries(site, offered);
  const catalogChain = [...new Set(listed.flatMap(chainOf))];
  const message = encodeCatalog(
    listed.map(({ state, offer }) => ({ profile: state.profile, selector: offer!.selector })),
  );
  const fullChain = withinLimits(site.leaf, [...catalogChain, ...ordinary.chain]);
  const unknownHint: Presentation = { mode: 'catalog', site, chain: fullChain, message };
  const catalog = listed.length > 0 ? { ...unknownHint, chain: catalogChain } : unknownHint;
  const hinted = new Map<string, Presentation>();
  for (const choice of offered) {
    const offer = choice.offer!;
    const labels = { profile: profileLabel(choice), lineage: namesOf(offer.candidate) };
    const sent = { site, chain: chainOf(choice), message: offer.selector };
    hinted.set(hintToken(choice.state.profile), { mode: 'hint', ...sent, ...labels, offer });
  }
  const unlisted = offered.filter((choice) => !listed.includes(choice)).map(profileLabel);
  return { site, choices, ordinary, catalog, unknownHint, hinted, unlisted };
}

/** Computes every presentation in advance, so that a handshake only has to look one up. Valid leaves come first. */
export function makePlan(
  sites: readonly Site[],
  profiles: readonly ServedProfile[],
  now: number,
): SitePlan[] {
  const invalid = (site: Site): number => Number(!site.leaf.isValidAt(now));
  return sites.toSorted((a, b) => invalid(a) - invalid(b)).map((site) => planSite(site, profiles, now));
}

export function presentationsOf(plan: readonly SitePlan[]): Presentation[] {
  return plan.flatMap((site) => [site.ordinary, site.catalog, site.unknownHint, ...site.hinted.values()]);
}

/** Returns when the plan may next change: when a certificate becomes valid or expires, or a source expires. */
export function nextChange(
  plan: readonly SitePlan[],
  profiles: readonly ServedProfile[],
  now: number,
): number {
  let next = Infinity;
  const consider = (time: number): void => {
    if (time > now) next = Math.min(next, time);
  };
  for (const { site, choices } of plan) {
    const offered = choices.flatMap(({ offer }) => offer?.candidate.path ?? []);
    for (const { notBefore, notAfter } of [site.leaf, ...site.issuers, ...offered])
      [notBefore, notAfter + SECOND].forEach(consider);
  }
  for (const { state } of profiles.flatMap(({ held }) => held))
    for (const { horizon } of state.snapshot.sources.values()) consider(horizon + 1);
  return next;
}
