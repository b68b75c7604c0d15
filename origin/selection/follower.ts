import { toError } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { type FeedSource, FeedReader, type Holding, type Validators } from '../../shared/feed/catch-up.js';
import type { Head } from '../../shared/feed/layout.js';
import { listViews } from '../../shared/io/feed-source.js';
import { lastHorizon } from '../../shared/state/state.js';
import type { Emit } from '../events.js';

/** A profile that clients may hold. */
export interface Served {
  readonly holding: Holding;
  /** The view's newest state, which differs from `holding` for an earlier profile. */
  readonly newest: Holding;
}

class ViewFollower {
  current: Holding | undefined;
  readonly earlier = new Map<ProfileId, { holding: Holding; until: number }>();
  readonly #reader: FeedReader;
  #validators: Validators | undefined;

  constructor(reader: FeedReader) {
    this.#reader = reader;
  }

  async poll(emit: Emit, now: number): Promise<void> {
    const before = this.current;
    const { holding, via, head, validators } = await this.#reader.catchUp({
      held: before,
      validators: this.#validators,
    });
    const { view, epoch, profile } = holding.state;
    this.current = holding;
    if (before && before.state.profile !== profile) {
      this.earlier.set(before.state.profile, { holding: before, until: lastHorizon(before.state) });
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
      const known = [...this.earlier.values()].find(({ holding }) => holding.state.stateId === epoch.stateId);
      const holding = known?.holding ?? (await this.#reader.checkpoint(epoch));
      this.earlier.set(holding.state.profile, {
        holding,
        until: Math.max(until, lastHorizon(holding.state)),
      });
    }
  }

  /** Newest first. Forgets those that no client can use any more. */
  earlierAt(now: number): Holding[] {
    const usable = [...this.earlier.values()]
      .filter(({ until }) => until >= now)
      .sort((a, b) => b.holding.state.epoch - a.holding.state.epoch)
      .slice(0, LIMITS.earlierProfiles);
    for (const [profile, entry] of this.earlier) if (!usable.includes(entry)) this.earlier.delete(profile);
    return usable.map(({ holding }) => holding);
  }
}

/** Keeps every view of a feed in memory. Whatever fails, what it already holds stays. */
export class Follower {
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
  async poll(emit: Emit, now: number, onView: () => void): Promise<Error[]> {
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
  profiles(now: number): Served[] {
    const views = [...this.#views.values()].flatMap(({ current }, i, all) =>
      current
        ? [[current, ...all[i]!.earlierAt(now)].map((holding, age) => ({ holding, newest: current, age }))]
        : [],
    );
    return views.flat().sort((a, b) => a.age - b.age);
  }
}
