import type { Certificate } from '../../certs/certificate.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { namesOf } from '../../shared/verify/verify.js';
import { hintToken } from '../../shared/wire/alpn.js';
import { encodeCatalog } from '../../shared/wire/message.js';
import type { Negotiation } from '../events.js';
import { choose, type LineageChoice, type Offer } from './choose.js';
import type { ServedProfile } from './follower.js';
import type { Site } from './sites.js';

/** What one kind of client is shown: the certificates after the leaf, and the origin's message. */
export interface Presentation
  extends Pick<Negotiation, 'mode'>, Partial<Pick<Negotiation, 'profile' | 'lineage'>> {
  readonly site: Site;
  readonly chain: readonly Certificate[];
  readonly message?: Uint8Array;
}

export interface SitePlan {
  readonly site: Site;
  /** One for each profile, in the same order in every site. */
  readonly choices: readonly LineageChoice[];
  readonly ordinary: Presentation;
  readonly catalog: Presentation;
  /** For a hint that has no entry. That client may fall back to derivation, for which it needs every certificate. */
  readonly stranger: Presentation;
  /** By hint token. */
  readonly hinted: ReadonlyMap<string, { readonly presentation: Presentation; readonly offer: Offer }>;
  /** Profiles that the catalog has no room for. */
  readonly unlisted: readonly string[];
}

export function profileLabel({ state, feed }: LineageChoice): string {
  const { view, rootSetGeneration, compilerVersion } = state;
  return `${view}/${rootSetGeneration}${compilerVersion === 1 ? '' : `/v${compilerVersion}`}${feed ? `@${feed}` : ''}`;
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

/** As many as there is room for, in the message and in the chain. Those that clients would refuse give way first. */
function catalogEntries({ leaf }: Site, offered: readonly LineageChoice[]): LineageChoice[] {
  const listed: LineageChoice[] = [];
  const isUseless = ({ refusal }: LineageChoice): number => Number(refusal !== undefined);
  for (const choice of offered.toSorted((a, b) => isUseless(a) - isUseless(b))) {
    const chain = [...new Set([...listed, choice].flatMap(sentOf))];
    if (listed.length < LIMITS.catalogEntries && withinLimits(leaf, chain).length === chain.length)
      listed.push(choice);
  }
  return offered.filter((choice) => listed.includes(choice));
}

function planSite(site: Site, profiles: readonly ServedProfile[], now: number): SitePlan {
  const choices = profiles.map((profile) => choose(site, profile, now));
  const offered = choices.filter(({ offer }) => offer);
  const everything = ordinaryChain(site, profiles, now);
  const listed = catalogEntries(site, offered);
  const catalogChain = [...new Set(listed.flatMap(sentOf))];
  const message = encodeCatalog(
    listed.map(({ state, offer }) => ({ profile: state.profile, selector: offer!.selector })),
  );
  const stranger: Presentation = {
    mode: 'catalog',
    site,
    chain: withinLimits(site.leaf, [...catalogChain, ...everything]),
    message,
  };
  return {
    site,
    choices,
    ordinary: { mode: 'ordinary', site, chain: everything },
    catalog: listed.length > 0 ? { ...stranger, chain: catalogChain } : stranger,
    stranger,
    hinted: new Map(
      offered.map((choice) => {
        const offer = choice.offer!;
        const about = { profile: profileLabel(choice), lineage: namesOf(offer.candidate) };
        const presentation = {
          mode: 'hint',
          site,
          chain: sentOf(choice),
          message: offer.selector,
          ...about,
        } as const;
        return [hintToken(choice.state.profile), { presentation, offer }];
      }),
    ),
    unlisted: offered.filter((choice) => !listed.includes(choice)).map(profileLabel),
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
  return plan.flatMap(({ ordinary, catalog, stranger, hinted }) => [
    ordinary,
    catalog,
    stranger,
    ...[...hinted.values()].map(({ presentation }) => presentation),
  ]);
}

/** When a certificate next begins or ends, or a source runs out, so that another lineage may be the best. */
export function nextChange(
  plan: readonly SitePlan[],
  profiles: readonly ServedProfile[],
  now: number,
): number {
  let next = Infinity;
  const note = (time: number): void => {
    if (time > now) next = Math.min(next, time);
  };
  for (const { site, choices } of plan) {
    const offered = choices.flatMap(({ offer }) => offer?.candidate.path ?? []);
    for (const { notBefore, notAfter } of [site.leaf, ...site.issuers, ...offered])
      [notBefore, notAfter + SECOND].forEach(note);
  }
  for (const { state } of profiles.flatMap(({ held }) => held))
    for (const { horizon } of state.snapshot.sources.values()) note(horizon + 1);
  return next;
}
