import { groupBy } from '../../certs/certificate.js';
import { namesOf } from '../../shared/verify/verify.js';
import type { OriginEvent, ProfileStatus } from '../events.js';
import { compareOffers, type LineageChoice, refusalOf } from './choose.js';
import { profileLabel, type SitePlan } from './plan.js';
import type { Site } from './sites.js';

type ServedChoice = LineageChoice & { readonly site: Site };

function namesKey({ site }: { readonly site: Site }): string {
  return (site.identities.length > 0 ? site.identities : [site.name]).join();
}

/** Returns the best choice for each profile among leaves with the same names, which the operator sees as one site. */
function servedIn(plan: readonly SitePlan[]): ServedChoice[] {
  return [...groupBy(plan, namesKey).values()].flatMap((leaves) =>
    leaves[0]!.choices.map(
      (_, i) =>
        leaves
          .map(({ site, choices }) => ({ site, ...choices[i]! }))
          .sort((a, b) => compareOffers(a.offer, b.offer))[0]!,
    ),
  );
}

function statusOf(choice: ServedChoice): ProfileStatus {
  const { site, state, feed, offer, refusal } = choice;
  return {
    site: site.name,
    view: state.view,
    profile: profileLabel(choice),
    profileId: state.profile,
    ...(feed && { feed }),
    lineage: offer && namesOf(offer.candidate),
    authorized: offer !== undefined && !refusal,
    reason: refusal?.code,
    message: refusal?.message,
  };
}

export function statusesOf(plan: readonly SitePlan[]): ProfileStatus[] {
  return servedIn(plan).map(statusOf);
}

function lineageKey({ offer }: LineageChoice): string | undefined {
  return offer?.candidate.lineage.map(({ id }) => id).join();
}

/** Returns a `catalog-full` event for each site whose catalog omits profiles, keyed by its message. */
function fullCatalogs(plan: readonly SitePlan[]): Map<string, OriginEvent> {
  const events = new Map<string, OriginEvent>();
  for (const { site, unlisted } of plan) {
    if (unlisted.length === 0) continue;
    const message = `the catalog is full, so ${site.name} serves ${unlisted.join(', ')} in hint mode only; serve fewer views`;
    events.set(message, { event: 'catalog-full', message });
  }
  return events;
}

/** Returns a `leaf-revoked` event for each leaf and view that revokes it, keyed by both. */
function revokedLeaves(plan: readonly SitePlan[]): Map<string, OriginEvent> {
  const served = servedIn(plan);
  const events = new Map<string, OriginEvent>();
  for (const { site, choices } of plan) {
    const { fingerprint } = site.leaf;
    for (const { state, feed, leafRevokedBy } of choices) {
      const key = `${fingerprint} ${feed} ${state.view}`;
      if (!leafRevokedBy || events.has(key)) continue;
      const best = served.find((other) => other.state === state && namesKey(other) === namesKey({ site }))!;
      const replaced = !best.leafRevokedBy && !best.refusal;
      const message =
        `${site.name}: the leaf ${fingerprint} is revoked in view "${state.view}" (${leafRevokedBy}); ` +
        (replaced ? 'another is served instead' : 'give the origin a new one for the same names');
      const about = { site: site.name, view: state.view, ...(feed && { feed }) };
      events.set(key, { event: 'leaf-revoked', ...about, fingerprint, replaced, message });
    }
  }
  return events;
}

/** Returns the events that describe how one plan differs from the previous one. */
export function changesBetween(
  before: readonly SitePlan[],
  after: readonly SitePlan[],
  now: number,
): OriginEvent[] {
  const earlier = groupBy(servedIn(before), ({ site, state }) => `${state.profile} ${site.name}`);
  const changes = servedIn(after).flatMap((choice): OriginEvent[] => {
    const alike = earlier.get(`${choice.state.profile} ${choice.site.name}`) ?? [];
    const old = alike.find((other) => namesKey(other) === namesKey(choice)) ?? alike[0];
    const status = statusOf(choice);
    if (old?.offer && choice.offer && lineageKey(old) !== lineageKey(choice)) {
      const why = refusalOf(choice, old.offer.candidate, now)?.message ?? 'a better lineage is available';
      return [{ event: 'lineage-switched', ...status, from: namesOf(old.offer.candidate), why }];
    }
    const same = old && lineageKey(old) === lineageKey(choice) && old.refusal?.code === choice.refusal?.code;
    return same ? [] : [{ event: 'profile', ...status }];
  });
  const newEvents = (eventsOf: (plan: readonly SitePlan[]) => Map<string, OriginEvent>): OriginEvent[] => {
    const reported = eventsOf(before);
    return [...eventsOf(after)].flatMap(([key, event]) => (reported.has(key) ? [] : event));
  };
  return [...newEvents(revokedLeaves), ...changes, ...newEvents(fullCatalogs)];
}
