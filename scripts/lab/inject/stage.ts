import { openState } from '../../../client/installed-state.js';
import type { ConnectOptions } from '../../../client/options.js';
import type { OriginSettings } from '../../../origin/options.js';
import type { PublishOptions } from '../../../publisher/settings.js';
import { SECOND } from '../../../shared/base/limits.js';
import type { World } from '../world.js';
import { observeConnection } from './observe.js';
import { type ObservedOutcome, type Outcome, type RunScenario, scenario } from './scenario.js';
import { ByteTally } from './tally.js';

/** The production origin and client of one view, between which authority changes. */
export class Stage {
  readonly world: World;
  readonly tally = new ByteTally();
  /** When the first epoch was issued. Its horizon is seven days later. */
  readonly start = Math.floor(Date.now() / SECOND) * SECOND;
  /** The client's clock. */
  now = this.start;
  port = 0;
  refreshOrigin: () => Promise<void> = async () => {};
  readonly #view: string;

  constructor(world: World, view: string) {
    this.world = world;
    this.#view = view;
  }

  async open(settings?: Partial<OriginSettings>): Promise<void> {
    await this.publish();
    const { origin, port } = await this.world.origin(
      {
        onStream: (socket) => {
          this.tally.listen(socket);
          this.tally.speak(socket);
        },
      },
      settings,
    );
    [this.port, this.refreshOrigin] = [port, () => origin.refresh()];
    await this.syncClient();
  }

  async publish(options: Partial<PublishOptions> = {}): Promise<void> {
    await this.world.publish({
      views: { [this.#view]: this.world.files.views[this.#view]! },
      at: new Date(this.start),
      ...options,
    });
  }

  async syncClient(): Promise<void> {
    await this.world.sync(this.#view);
  }

  async catchUp(): Promise<void> {
    await this.syncClient();
    await this.refreshOrigin();
  }

  /** Publishes, and both sides take the update. */
  async update(options: Partial<PublishOptions>, policy?: object): Promise<void> {
    await this.publish({
      ...options,
      policy: policy && this.world.write('policy.json', JSON.stringify(policy)),
    });
    await this.catchUp();
  }

  async visit(options: Partial<ConnectOptions> = {}): Promise<ObservedOutcome> {
    const folder = this.world.stateFolder(this.#view);
    const state = options.state ?? (await openState(folder, { now: () => this.now }));
    return observeConnection(folder, this.tally, { port: this.port, ...options, state });
  }
}

export type Certificates = World['pki']['certificates'];
export type Change = (
  stage: Stage,
  certificates: Certificates,
) => Promise<Partial<ConnectOptions> | void> | void;

export function staged(
  name: string,
  expected: Outcome,
  fault: string,
  change: Change,
  view = 'alpha',
): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    const stage = new Stage(world, view);
    await stage.open();
    return stage.visit((await change(stage, world.pki.certificates)) ?? {});
  });
}
