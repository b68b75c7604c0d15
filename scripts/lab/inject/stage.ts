import { openState } from '../../../client/installed-state.js';
import type { ConnectOptions } from '../../../client/options.js';
import type { OriginSettings } from '../../../origin/options.js';
import type { PublishOptions } from '../../../publisher/settings.js';
import { SECOND } from '../../../shared/base/limits.js';
import type { StartedOrigin, World } from '../world.js';
import { observe, observeConnection } from './observe.js';
import { type ObservedOutcome, scenarioBuilder } from './scenario.js';
import { ByteTally } from './tally.js';

/** A scenario's own actions. If they return no outcome, the outcome is that of the client's next connection. */
export type Step<S = Stage> = (stage: S) => Promise<ObservedOutcome | void> | void;

/** A running production origin and a synced client of one view, for scenarios that change the feed or the clock. */
export class Stage {
  readonly world: World;
  readonly stateFolder: string;
  readonly tally = new ByteTally();
  /** When the first epoch was issued. Its horizon is seven days later. */
  readonly start = Math.floor(Date.now() / SECOND) * SECOND;
  /** How far the client's clock is ahead of `start`, in milliseconds. */
  clockOffset = 0;
  server!: StartedOrigin;
  readonly #view: string;

  constructor(world: World, view = 'alpha') {
    this.world = world;
    this.stateFolder = world.stateFolder(view);
    this.#view = view;
  }

  /** Publishes the first epoch, starts the origin, syncs the client, and then runs `step`. */
  async run(step: Step<this>, settings?: Partial<OriginSettings>): Promise<ObservedOutcome> {
    await this.publish();
    this.server = await this.world.origin(
      { onStream: (socket) => this.tally.count(socket).respond(socket) },
      settings,
    );
    await this.syncClient();
    return (await step(this)) ?? this.connect();
  }

  async publish(options: Partial<PublishOptions> = {}): Promise<void> {
    const views = { [this.#view]: this.world.files.views[this.#view]! };
    await this.world.publish({ views, at: new Date(this.start), ...options });
  }

  async syncClient(feed = this.world.feed): Promise<void> {
    await this.world.sync(this.#view, this.#view, feed);
  }

  /** Brings both the client and the origin up to date with the feed. */
  async catchUp(): Promise<void> {
    await this.syncClient();
    await this.server.origin.refresh();
  }

  /** Publishes an epoch, which both the client and the origin install. */
  async update(options: Partial<PublishOptions>): Promise<void> {
    await this.publish(options);
    await this.catchUp();
  }

  /** Syncs the client, and reports whether it accepted the update. */
  trySync(feed?: string): Promise<ObservedOutcome> {
    return observe(this.stateFolder, () => this.syncClient(feed));
  }

  async connect(options: Partial<ConnectOptions> = {}): Promise<ObservedOutcome> {
    const now = (): number => this.start + this.clockOffset;
    const state = options.state ?? (await openState(this.stateFolder, { now }));
    return observeConnection(this.stateFolder, this.tally, { port: this.server.port, ...options, state });
  }

  /** Makes a TLS session, applies an update, and then tries to resume the session. */
  async resumeAfter(update: Partial<PublishOptions>): Promise<ObservedOutcome> {
    const options = { state: await openState(this.stateFolder), resume: true };
    await this.connect(options);
    await this.update(update);
    return this.connect(options);
  }
}

/** Declares a scenario that runs on a stage of view `alpha`. */
export const staged = scenarioBuilder((world, step: Step) => new Stage(world).run(step));
