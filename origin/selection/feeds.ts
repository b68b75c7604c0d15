import { setTimeout as sleep } from 'node:timers/promises';
import { groupBy } from '../../certs/certificate.js';
import type { Input } from '../../certs/files/items.js';
import { readPublisher } from '../../certs/files/publisher-key.js';
import { codeOf, InputError } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { compareFloors, floorOf } from '../../shared/feed/floor.js';
import { count } from '../../shared/base/text.js';
import { checkViewName } from '../../shared/feed/layout.js';
import { openFeed } from '../../shared/io/feed-source.js';
import { isUrl } from '../../shared/io/http.js';
import { repeat } from '../../shared/io/repeat.js';
import type { EventSink } from '../events.js';
import { FeedFollower, type ServedProfile } from './follower.js';
import { listOf } from './sites.js';

export interface FeedSettings {
  /** The feed to follow, as a folder or an HTTP(S) address. Pass an array to follow several publishers. */
  readonly feed: string | readonly string[];
  /**
   * The publisher's `.pub` file or a delegation, as a path or file contents. For several feeds, one each in the same
   * order.
   */
  readonly publisher: Input | readonly Input[];
  /** The names of the views to serve. Default: every view of every feed. */
  readonly views?: readonly string[] | undefined;
}

/** The feeds of one origin. Each is polled independently, so a slow feed delays no other. */
export class Feeds {
  readonly #followers: readonly FeedFollower[];
  readonly #only: readonly string[] | undefined;
  readonly #signal: AbortSignal;

  constructor(settings: FeedSettings, signal: AbortSignal, onEvent: EventSink, onChange: () => void) {
    const feeds = listOf(settings.feed ?? []);
    const keys = listOf(settings.publisher ?? []);
    if (feeds.length !== keys.length || feeds.length < 1 || feeds.length > LIMITS.feeds) {
      const given = `${count(feeds.length, 'feed')} and ${count(keys.length, 'publisher key')}`;
      throw new InputError(
        `an origin takes 1 to ${LIMITS.feeds} feeds, each with its publisher's key, not ${given}`,
      );
    }
    this.#only = settings.views?.map(checkViewName);
    this.#signal = signal;
    this.#followers = feeds.map((location, i) => {
      const source = openFeed(location, { signal });
      const feed = feeds.length > 1 ? i + 1 : undefined;
      const emit: EventSink = (event) => {
        if (!signal.aborted) onEvent({ ...event, ...(feed && { feed }) });
      };
      return new FeedFollower({ source, ...readPublisher(keys[i]!), feed, only: this.#only, emit, onChange });
    });
  }

  /** Returns current profiles, then earlier ones. If several feeds mirror a view, the most up-to-date is used. */
  profiles(now: number): ServedProfile[] {
    const views = this.#followers.flatMap((follower) => follower.views(now));
    const idOf = ({ newest: { state } }: ServedProfile): string => configId(state.publisher, state.view);
    const newestFirst = ([a]: ServedProfile[], [b]: ServedProfile[]): number =>
      compareFloors(floorOf(b!.newest), floorOf(a!.newest));
    return [...groupBy(views, ([current]) => idOf(current!)).values()]
      .map((mirrors) => mirrors.sort(newestFirst)[0]!)
      .flatMap((view) => view.map((profile, age) => ({ profile, age })))
      .sort((a, b) => a.age - b.age)
      .map(({ profile }) => profile);
  }

  async poll(): Promise<void> {
    await Promise.all(this.#followers.map((follower) => follower.poll()));
  }

  /** Polls once and then at intervals. Throws if the first poll shows a wrong key, folder or view name. */
  async start(interval: number, onError: (error: unknown) => void): Promise<void> {
    const deadline = sleep(LIMITS.firstFeedWait, undefined, { ref: false });
    const failures = await Promise.all(
      this.#followers.map((follower) => Promise.race([follower.poll(), deadline])),
    );
    const now = Date.now();
    const served = this.profiles(now).map(({ newest }) => newest.state.view);
    for (const [i, follower] of this.#followers.entries()) {
      const isMistake = (error: Error): boolean =>
        codeOf(error) === 'wrong-publisher' ||
        (!isUrl(follower.settings.source.location) && (error instanceof InputError || served.length === 0));
      const mistake = follower.views(now).length === 0 && failures[i]?.find(isMistake);
      if (mistake) throw new InputError(mistake.message, 'bad-input', { cause: mistake });
    }
    const missing = this.#only?.find((view) => !served.includes(view));
    if (missing && failures.every((errors) => errors?.length === 0))
      throw new InputError(`none of the feeds has a view "${missing}"`);
    for (const follower of this.#followers) repeat(interval, this.#signal, () => follower.poll(), onError);
  }
}
