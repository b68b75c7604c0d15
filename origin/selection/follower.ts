import type { Parts } from '../../shared/attachments/attachment.js';
import { type ContentOf, extraAttachments, type ExtraName } from '../../shared/attachments/kinds.js';
import { toError } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { catchUp } from '../../shared/feed/catch-up.js';
import { fetchAttachment, type FetchOptions } from '../../shared/feed/fetch-attachment.js';
import type { VerifiedState } from '../../shared/feed/floor.js';
import type { Head } from '../../shared/feed/layout.js';
import { FeedReader } from '../../shared/feed/reader.js';
import type { FeedSource, HttpValidators } from '../../shared/feed/source.js';
import { listViews } from '../../shared/io/feed-source.js';
import { type ClosureState, lastHorizon } from '../../shared/state/state.js';
import type { Delegation } from '../../shared/update/delegation.js';
import type { EventSink } from '../events.js';
import { type HeldState, History } from './history.js';
import { PastEpochs } from './past-epochs.js';

/** The newest content of each of a view's attachments that the origin could read. */
type Attachments = { [Name in ExtraName]?: ContentOf<Name> };

/** A profile that the origin serves: a view's current one, or an earlier one that clients may still have. */
export interface ServedProfile extends Readonly<Attachments> {
  readonly verified: VerifiedState;
  /** The view's newest state, which differs from `verified` for an earlier profile. */
  readonly newest: VerifiedState;
  /** The profile's states that clients may hold, newest first: `verified`, and then the unexpired earlier ones. */
  readonly held: readonly HeldState[];
  /** The number of the profile's feed, counted from 1, if the origin has several. */
  readonly feed?: number | undefined;
}

export interface FollowerSettings {
  readonly source: FeedSource;
  readonly publisher: Uint8Array;
  /** The oldest delegation to accept. */
  readonly delegation?: Delegation | undefined;
  /** The views to follow, or undefined for all. Each of several feeds may have only some of them. */
  readonly only: readonly string[] | undefined;
  /** The number of this feed, counted from 1, if the origin has several. */
  readonly feed: number | undefined;
  /** Reports an event, and adds the number of the feed to it. */
  readonly emit: EventSink;
  /** Called as soon as any one view changes, so that a slow view does not delay the others. */
  readonly onChange: () => void;
}

/** Follows one view: its newest state and attachments, its earlier profiles and its recent epochs. */
class ViewFollower {
  current: VerifiedState | undefined;
  readonly parts = new Map<ExtraName, Parts>();
  readonly #attachments: Attachments = {};
  readonly #earlier = new Map<ProfileId, { verified: VerifiedState; until: number }>();
  #history = new History();
  readonly #reader: FeedReader;
  #validators: HttpValidators | undefined;
  /** Whether every file that belongs to `current` has been read. */
  #isComplete = false;

  constructor(reader: FeedReader) {
    this.#reader = reader;
  }

  async poll({ emit, onChange }: FollowerSettings, sharing: FetchOptions): Promise<void> {
    const before = this.current;
    const { verified, via, head, validators, delegationError } = await catchUp(this.#reader, {
      held: before,
      validators: this.#validators,
    });
    const { view, epoch, profile } = verified.state;
    this.current = verified;
    // The old signing key may be compromised, so after a key change the earlier epochs are discarded and read again.
    const isRekeyed = before?.delegation?.digest !== verified.delegation?.digest;
    if (isRekeyed) {
      this.#earlier.clear();
      this.#history = new History();
    } else if (before && before.state.profile !== profile) {
      this.#earlier.set(before.state.profile, { verified: before, until: lastHorizon(before.state) });
    }
    if (via !== 'none') emit({ event: 'feed-updated', view, epoch, via });
    if (delegationError) emit({ event: 'feed-error', message: `view "${view}": ${delegationError.message}` });
    if (!head || (via === 'none' && this.#isComplete)) {
      this.#validators = validators;
      return;
    }

    // The origin switches away from a revoked lineage at once, without waiting for the other files.
    if (via !== 'none' && before && !isRekeyed) onChange();
    this.#validators = undefined;
    this.#isComplete = false;
    const past = new PastEpochs(this.#reader, verified);
    const results = await Promise.allSettled([
      this.#loadAttachments(verified.state, sharing),
      this.#loadEarlier(past, head, Date.now()),
      this.#history.extend(past, head, Date.now()),
    ]);
    onChange();
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    this.#validators = validators;
    this.#isComplete = true;
  }

  async #loadAttachments(state: ClosureState, sharing: FetchOptions): Promise<void> {
    for (const [name, kind] of extraAttachments()) {
      if (!kind.isForOrigins) continue;
      const parts = await fetchAttachment(this.#reader, kind, state, sharing);
      Object.assign(this.#attachments, { [name]: kind.open(parts, state.snapshot) });
      this.parts.set(name, parts);
    }
  }

  /** Earlier profiles are read from the feed, so a new origin serves the same ones as a long-running origin. */
  async #loadEarlier(past: PastEpochs, head: Head, now: number): Promise<void> {
    for (const { until, ...epoch } of head.earlier) {
      if (until < now || epoch.epoch >= head.epoch) continue;
      const known = [...this.#earlier.values()].find(
        ({ verified }) => verified.state.stateId === epoch.stateId,
      );
      const verified = known?.verified ?? (await past.checkpoint(epoch));
      const { state } = verified;
      this.#earlier.set(state.profile, { verified, until: Math.max(until, lastHorizon(state)) });
    }
  }

  /** Returns the current profile, and then the earlier ones, newest first. */
  profiles(now: number): ServedProfile[] {
    const newest = this.current;
    if (!newest) return [];
    return [newest, ...this.#earlierAt(now)].map((verified) => ({
      verified,
      newest,
      held: this.#history.of(verified.state, now),
      ...this.#attachments,
    }));
  }

  /** Returns the earlier profiles that clients can still use, and forgets the rest. */
  #earlierAt(now: number): VerifiedState[] {
    const usable = [...this.#earlier.values()]
      .filter(({ until, verified }) => until >= now && verified.state.profile !== this.current?.state.profile)
      .sort((a, b) => b.verified.state.epoch - a.verified.state.epoch)
      .slice(0, LIMITS.earlierProfiles);
    for (const [profile, entry] of this.#earlier) if (!usable.includes(entry)) this.#earlier.delete(profile);
    return usable.map(({ verified }) => verified);
  }
}

/** Keeps every view of a feed in memory. A failed poll never discards what it already holds. */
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

  /** Polls the feed and returns the failures. If a poll is running, all callers share the one that follows it. */
  poll(): Promise<Error[]> {
    const begin = (): Promise<Error[]> => {
      this.#waiting = undefined;
      return this.#poll();
    };
    this.#waiting ??= this.#last.then(begin, begin);
    this.#last = this.#waiting;
    return this.#waiting;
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
    const sharing = this.#shareAttachments();
    await Promise.all(
      [...this.#views].map(([view, follower]) =>
        follower.poll(this.settings, sharing).catch((error: unknown) => fail(error, view)),
      ),
    );
    for (const { message } of failures) emit({ event: 'feed-error', message });
    return failures;
  }

  /** Views mostly have the same attachment files, so within one poll each file is fetched and held only once. */
  #shareAttachments(): FetchOptions {
    const held = new Map(
      [...this.#views.values()].flatMap(({ parts }) => [...parts.values()].flatMap((each) => [...each])),
    );
    const downloads = new Map<string, Promise<Parts>>();
    return {
      held: ({ digest }) => held.get(digest),
      share({ digests }, download) {
        const key = digests.join();
        return downloads.get(key)?.catch(download) ?? downloads.set(key, download()).get(key)!;
      },
    };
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
