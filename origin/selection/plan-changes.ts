import { namesOf } from '../../shared/verify/verify.js';
import type { OriginEvent, ProfileStatus } from '../events.js';
import { type LineageChoice, refusalOf } from './choose.js';
import { profileLabel, type SitePlan } from './plan.js';

function statusOf({ site }: SitePlan, { state, offer, refusal }: LineageChoice): ProfileStatus {
  return {
    site: site.name,
    view: state.view,
    profile: profileLabel(state),
    profileId: state.profile,
    lineage: offer && namesOf(offer.candidate),
    authorized: offer !== undefined && !refusal,
    reason: refusal?.code,
    message: refusal?.message,
  };
}

export function statusesOf(plan: readonly SitePlan[]): ProfileStatus[] {
  return plan.flatMap((sitePlan) => sitePlan.choices.map((choice) => statusOf(sitePlan, choice)));
}

function lineageKey({ offer }: LineageChoice): string | undefined {
  return offer?.candidate.lineage.map(({ id }) => id).join();
}

/** The events that take a reader of the log from one plan to the next. */
export function changesBetween(
  before: readonly SitePlan[],
  after: readonly SitePlan[],
  now: number,
): OriginEvent[] {
  return after.flatMap((sitePlan) => {
    const { leaf, name } = sitePlan.site;
    const earlier =
      before.find(({ site }) => site.leaf.id === leaf.id) ?? before.find(({ site }) => site.name === name);
    return sitePlan.choices.flatMap((choice): OriginEvent[] => {
      const old = earlier?.choices.find(({ state }) => state.profile === choice.state.profile);
      const status = statusOf(sitePlan, choice);
      if (old?.offer && choice.offer && lineageKey(old) !== lineageKey(choice)) {
        const why =
          refusalOf(choice.state, old.offer.candidate, now)?.message ?? 'a better lineage is available';
        return [{ event: 'lineage-switched', ...status, from: namesOf(old.offer.candidate), why }];
      }
      const same =
        old && lineageKey(old) === lineageKey(choice) && old.refusal?.code === choice.refusal?.code;
      return same ? [] : [{ event: 'profile', ...status }];
    });
  });
}
