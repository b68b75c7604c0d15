import { toError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { FeedReader, type VerifiedState } from '../../shared/feed/catch-up.js';
import type { Head } from '../../shared/feed/layout.js';
import { downloadLeafStatus, type LeafFileCache } from '../../shared/feed/leaf-status.js';
import type { FeedSource, HttpValidators } from '../../shared/feed/source.js';
import { listViews } from '../../shared/io/feed-source.js';
import type { LeafStatus } from '../../shared/leaves/status.js';
import { lastHorizon } from '../../shared/state/state.js';
import type { Delegation } from '../../shared/update/delegation.js';
import type { EventSink } from '../events.js';
import { type HeldState, History } from './history.js';
import { PastEpochs } from './past-epochs.js';

/** A profile that clients may hold. */
export interface ServedProfile {
  readonly verified: VerifiedState;
  /** The view's newest state, which differs from `verified` for an earlier profile. */
  readonly newest: VerifiedState;
  /** The profile's states that are within their horizon, from `verified` backwards. */
  readonly held: readonly HeldState[];
  /** The newest leaf status of the view that could be read. */
  readonly leaves?: LeafStatus | undefined;
  /** Which of several feeds it is from, counted from 1. */
  readonly feed?: number | undefined;
}

export interface FollowerSettings {
  readonly source: FeedSource;
  readonly publisher: Uint8Array;
  /** The oldest to accept. */
  readonly delegation?: Delegation | undefined;
  readonly only: readonly string[] | undefined;
  /** Its place among several feeds. Each of those has only some of the views that are named. */
  readonly feed: number | undefined;
  readonly emit: EventSink;
  /** Is called as each view changes, so that a slow one holds up no other. */
  readonly onChange: () => void;
}

class ViewFollower {
  current: VerifiedState | undefined;
  leaves: LeafStatus | undefined;
  readonly #earlier = new Map<ProfileId, { verified: VerifiedState; until: number }>();
  #history = new History();
  readonly #reader: FeedReader;
  #validators: HttpValidators | undefined;
  /** Whether all that the head of `current` names has been read. */
  #isWhole = false;

  constructor(reader: FeedReader) {
    this.#reader = reader;
  }

  async poll({ emit, feed, onChange }: FollowerSettings, cache: LeafFileCache): Promise<void> {
    const before = this.current;
    const { verified, via, head, validators, unread } = await this.#reader.catchUp({
      held: before,
      validators: this.#validators,
    });
    const { view, epoch, profile } = verified.state;
    this.current = verified;
    // All that came from an ended key may be a thief's, and is read again.
    const isRekeyed = before?.delegation?.digest !== verified.delegation?.digest;
    if (isRekeyed) {
      this.#earlier.clear();
      this.#history = new History();
    } else if (before && before.state.profile !== profile) {
      this.#earlier.set(before.state.profile, { verified: before, until: lastHorizon(before.state) });
    }
    if (via !== 'none') emit({ event: 'feed-updated', view, epoch, via, ...(feed && { feed }) });
    if (unread)
      emit({ event: 'feed-error', message: `view "${view}": ${unread.message}`, ...(feed && { feed }) });
    if (!head || (via === 'none' && this.#isWhole)) return void (this.#validators = validators);

    // A revoked lineage is left without waiting for older files.
    if (via !== 'none' && before && !isRekeyed) onChange();
    [this.#validators, this.#isWhole] = [undefined, false];
    const past = new PastEpochs(this.#reader, verified);
    const results = await Promise.allSettled([
      downloadLeafStatus(this.#reader, verified.state, cache).then((leaves) => (this.leaves = leaves)),
      this.#loadEarlier(past, head, Date.now()),
      this.#history.extend(past, head, Date.now()),
    ]);
    onChange();
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    [this.#validators, this.#isWhole] = [validators, true];
  }

  /** These come from the feed, so an origin that has just started serves the same profiles as an old one. */
  async #loadEarlier(past: PastEpochs, head: Head, now: number): Promise<void> {
    for (const { until, ...epoch } of head.earlier) {
      if (until < now || epoch.epoch >= head.epoch) continue;
      const known = [...this.#earlier.values()].find(
        ({ verified }) => verified.state.stateId === epoch.stateId,
      );
      const verified = known?.verified ?? (await past.checkpoint(epoch));
      this.#earlier.set(verified.state.profile, {
        verified,
        until: Math.max(until, lastHorizon(verified.state)),
      });
    }
  }

  /** The current one, then the earlier ones, newest first. */
  profiles(now: number): ServedProfile[] {
    const newest = this.current;
    if (!newest) return [];
    return [newest, ...this.#earlierAt(now)].map((verified) => ({
      verified,
      newest,
      held: this.#history.of(verified.state, now),
      leaves: this.leaves,
    }));
  }

  /** Forgets those that no client can use any more. */
  #earlierAt(now: number): VerifiedState[] {
    const usable = [...this.#earlier.values()]
      .filter(({ until, verified }) => until >= now && verified.state.profile !== this.current?.state.profile)
      .sort((a, b) => b.verified.state.epoch - a.verified.state.epoch)
      .slice(0, LIMITS.earlierProfiles);
    for (const [profile, entry] of this.#earlier) if (!usable.includes(entry)) this.#earlier.delete(profile);
    return usable.map(({ verified }) => verified);
  }
}

/** Keeps every view of a feed in memory. Whatever fails, what it already holds stays. */
export class FeedFollower {
  readonly settings: FollowerSettings;
  readonly #views = new Map<string, ViewFollower>();
  #last: Promise<unknown> = Promise.resolve();
  #waiting: Promise<Error[]> | undefined;

  constructor(settings: FollowerSettings) {
    this.settings = settings;
  }

  /** The profiles of each view that has a state. */
  views(now: number): ServedProfile[][] {
    const { feed } = this.settings;
    return [...this.#views.values()]
      .map((view) => view.profiles(now).map((profile) => ({ ...profile, feed })))
      .filter(({ length }) => length > 0);
  }

  /** Gives the failures of a poll that begins no earlier than now. One runs at a time, and callers share the next. */
  poll(): Promise<Error[]> {
    const begin = (): Promise<Error[]> => ((this.#waiting = undefined), this.#poll());
    return (this.#waiting ??= this.#last = this.#last.then(begin, begin));
  }

  async #poll(): Promise<Error[]> {
    const { feed, emit } = this.settings;
    const failures: Error[] = [];
    const fail = (thrown: unknown, view?: string): void => {
      const error = toError(thrown);
      error.message = `${feed ? `feed ${feed}: ` : ''}${view ? `view "${view}": ` : ''}${error.message}`;
      failures.push(error);
    };
    await this.#findViews().catch(fail);
    const cache = this.#leafFileCache();
    await Promise.all(
      [...this.#views].map(([view, follower]) =>
        follower.poll(this.settings, cache).catch((error: unknown) => fail(error, view)),
      ),
    );
    for (const { message } of failures) emit({ event: 'feed-error', message, ...(feed && { feed }) });
    return failures;
  }

  /** For one poll. Views mostly have the same files, which are fetched and held once. */
  #leafFileCache(): LeafFileCache {
    const held = new Map<Digest, Promise<Buffer>>();
    for (const { leaves } of this.#views.values())
      for (const [digest, content] of leaves?.files ?? []) held.set(digest, Promise.resolve(content));
    return (digest, download) =>
      held.get(digest)?.catch(download) ?? held.set(digest, download()).get(digest)!;
  }

  async #findViews(): Promise<void> {
    const { source, publisher, delegation, only, feed } = this.settings;
    const listed = only && !feed ? only : await listViews(source);
    for (const [view, { current }] of this.#views) if (!current) this.#views.delete(view);
    const added = listed.filter((view) => !this.#views.has(view) && (only?.includes(view) ?? true));
    for (const view of added.slice(0, LIMITS.views - this.#views.size))
      this.#views.set(view, new ViewFollower(new FeedReader(source, { publisher, view }, delegation)));
  }
}
