import { toError } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import {
  FeedReader,
  type FeedSource,
  type HttpValidators,
  type VerifiedState,
} from '../../shared/feed/catch-up.js';
import type { Head } from '../../shared/feed/layout.js';
import { listViews } from '../../shared/io/feed-source.js';
import { lastHorizon } from '../../shared/state/state.js';
import type { EventSink } from '../events.js';

/** A profile that clients may hold. */
export interface ServedProfile {
  readonly verified: VerifiedState;
  /** The view's newest state, which differs from `verified` for an earlier profile. */
  readonly newest: VerifiedState;
}

class ViewFollower {
  current: VerifiedState | undefined;
  readonly earlier = new Map<ProfileId, { verified: VerifiedState; until: number }>();
  readonly #reader: FeedReader;
  #validators: HttpValidators | undefined;

  constructor(reader: FeedReader) {
    this.#reader = reader;
  }

  async poll(emit: EventSink, now: number): Promise<void> {
    const before = this.current;
    const { verified, via, head, validators } = await this.#reader.catchUp({
      held: before,
      validators: this.#validators,
    });
    const { view, epoch, profile } = verified.state;
    this.current = verified;
    if (before && before.state.profile !== profile) {
      this.earlier.set(before.state.profile, { verified: before, until: lastHorizon(before.state) });
    }
    if (via !== 'none') emit({ event: 'feed-updated', view, epoch, via });
    try {
      if (head) await this.#loadEarlier(head, now);
      this.#validators = validators;
    } finally {
      this.earlier.delete(profile);
    }
  }

  /** These come from the feed, so an origin that has just started serves the same profiles as an old one. */
  async #loadEarlier(head: Head, now: number): Promise<void> {
    for (const { until, ...epoch } of head.earlier) {
      if (until < now || epoch.epoch >= head.epoch) continue;
      const known = [...this.earlier.values()].find(
        ({ verified }) => verified.state.stateId === epoch.stateId,
      );
      const verified = known?.verified ?? (await this.#reader.checkpoint(epoch));
      this.earlier.set(verified.state.profile, {
        verified,
        until: Math.max(until, lastHorizon(verified.state)),
      });
    }
  }

  /** Newest first. Forgets those that no client can use any more. */
  earlierAt(now: number): VerifiedState[] {
    const usable = [...this.earlier.values()]
      .filter(({ until }) => until >= now)
      .sort((a, b) => b.verified.state.epoch - a.verified.state.epoch)
      .slice(0, LIMITS.earlierProfiles);
    for (const [profile, entry] of this.earlier) if (!usable.includes(entry)) this.earlier.delete(profile);
    return usable.map(({ verified }) => verified);
  }
}

/** Keeps every view of a feed in memory. Whatever fails, what it already holds stays. */
export class FeedFollower {
  readonly #source: FeedSource;
  readonly #publisher: Uint8Array;
  readonly #only: readonly string[] | undefined;
  readonly #views = new Map<string, ViewFollower>();

  constructor(source: FeedSource, publisher: Uint8Array, only: readonly string[] | undefined) {
    this.#source = source;
    this.#publisher = publisher;
    this.#only = only;
  }

  /** Gives the failures. `onView` is called as each view is done, so that a slow one holds up no other. */
  async poll(emit: EventSink, now: number, onView: () => void): Promise<Error[]> {
    const failures: Error[] = [];
    try {
      const listed = this.#only ?? (await listViews(this.#source));
      for (const [view, { current }] of this.#views) if (!current) this.#views.delete(view);
      for (const view of listed
        .filter((name) => !this.#views.has(name))
        .slice(0, LIMITS.views - this.#views.size)) {
        this.#views.set(
          view,
          new ViewFollower(new FeedReader(this.#source, { publisher: this.#publisher, view })),
        );
      }
    } catch (error) {
      failures.push(toError(error));
    }
    const polls = [...this.#views].map(async ([view, follower]) => {
      const before = [follower.current, follower.earlier.size];
      await follower.poll(emit, now).catch((thrown: unknown) => {
        const error = toError(thrown);
        error.message = `view "${view}": ${error.message}`;
        failures.push(error);
      });
      if (before[0] !== follower.current || before[1] !== follower.earlier.size) onView();
    });
    await Promise.all(polls);
    return failures;
  }

  /** Current profiles first, then earlier ones, the most recent of each view before the older. */
  profiles(now: number): ServedProfile[] {
    const views = [...this.#views.values()].flatMap(({ current }, i, all) =>
      current
        ? [[current, ...all[i]!.earlierAt(now)].map((verified, age) => ({ verified, newest: current, age }))]
        : [],
    );
    return views.flat().sort((a, b) => a.age - b.age);
  }
}
