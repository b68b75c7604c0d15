import { DEMO_VIEWS, type DemoView } from '../../../../certs/demo-pki.js';
import type { KeyAlgorithm } from '../../../../certs/mint.js';
import type { InstalledState } from '../../../../client/installed-state.js';
import type { SyncResult } from '../../../../client/store/sync.js';
import type { OriginEvent } from '../../../../origin/events.js';
import type { PublishOptions } from '../../../../publisher/settings.js';
import { DAY } from '../../../../shared/base/limits.js';
import { type StartedOrigin, World } from '../../world.js';
import { type Connection, connectOnce, type DemoMode } from './connection.js';
import type { FaultName } from './faults.js';
import { type ClientName, CLIENTS, EDGES, type Node } from './pki.js';

export interface DemoClient {
  /** Two folders that are kept in step, so that changing the mode does not sync a client that is held back. */
  readonly states: readonly [plain: InstalledState, withIntermediates: InstalledState];
  isHeld: boolean;
}

/** A publisher, an origin and their clients, and all that a person has done to them. */
export class Session {
  readonly world: World;
  readonly revoked = new Set<Node>();
  readonly denied = new Set<string>();
  readonly clients = new Map<DemoView, DemoClient>();
  readonly connections = new Map<ClientName, Connection>();
  /** Since `begin`. */
  readonly updates = new Map<DemoView, SyncResult>();
  readonly events: OriginEvent[] = [];
  mode: DemoMode = 'hint';
  fault: FaultName | undefined;
  chosen: ClientName = 'alpha';
  /** How far the clock of the publisher and the LR+ clients is from the real one. */
  days = 0;
  epoch = 0;
  #publishedAt = 0;
  #started!: StartedOrigin;

  private constructor(world: World) {
    this.world = world;
  }

  static async open(algorithm: KeyAlgorithm): Promise<Session> {
    const session = new Session(await World.create(algorithm));
    await session.#start().catch(async (error: unknown) => {
      await session.world.close();
      throw error;
    });
    return session;
  }

  readonly now = (): number => Date.now() + this.days * DAY;

  async #start(): Promise<void> {
    const { world, now } = this;
    await this.#publish({});
    this.#started = await world.origin(
      { onStream: (socket) => socket.once('data', () => socket.write('!')) },
      {
        onEvent: (event) => {
          if (event.event === 'lineage-switched' || event.event === 'leaf-revoked') this.events.push(event);
        },
      },
    );
    for (const view of DEMO_VIEWS) {
      const states = [
        await world.client(view, { now }),
        await world.client(view, { now, intermediates: true }),
      ] as const;
      this.clients.set(view, { states, isHeld: false });
    }
    await this.connectAll();
  }

  async #publish(options: Partial<PublishOptions>): Promise<void> {
    const { world } = this;
    const denyEdges = [...this.denied].map((edge) => {
      const { child, parent } = EDGES.get(edge)!;
      return {
        child: world.pki.certificates[child].fingerprint,
        parent: world.pki.certificates[parent].fingerprint,
      };
    });
    this.#publishedAt = Math.max(this.#publishedAt, new Date(this.now()).setMilliseconds(0));
    const policy = world.write('policy.json', JSON.stringify({ denyEdges }));
    const { views } = await world.publish({
      ...options,
      policy,
      at: new Date(this.#publishedAt),
    });
    this.epoch = views['alpha']!.epoch;
  }

  stateOf(view: DemoView): InstalledState {
    return this.clients.get(view)!.states[this.mode === 'leaf-only' ? 1 : 0];
  }

  /** Forgets what the last action caused. */
  begin(): void {
    this.updates.clear();
    this.events.length = 0;
  }

  async sync(view: DemoView): Promise<void> {
    for (const state of this.clients.get(view)!.states) {
      const result = await state.sync({ feed: this.world.feed });
      if (state === this.stateOf(view)) this.updates.set(view, result);
    }
  }

  /** Publishes an epoch, which the origin takes, and every client that is not held back. */
  async update(options: Partial<PublishOptions> = {}): Promise<void> {
    await this.#publish(options);
    await this.#started.origin.refresh();
    for (const [view, { isHeld }] of this.clients) if (!isHeld) await this.sync(view);
  }

  async connectAll(): Promise<void> {
    const { world, fault } = this;
    for (const name of CLIENTS) {
      const [mode, state] =
        name === 'plain' ? ([name, this.stateOf('alpha')] as const) : [this.mode, this.stateOf(name)];
      this.connections.set(name, await connectOnce({ world, port: this.#started.port, state, mode, fault }));
    }
  }
}
