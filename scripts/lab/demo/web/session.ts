import { DEMO_VIEWS, type DemoView } from '../../../../certs/demo-pki.js';
import type { KeyAlgorithm } from '../../../../certs/mint.js';
import { contextOf, type InstalledState } from '../../../../client/installed-state.js';
import type { SyncResult } from '../../../../client/store/sync.js';
import type { OriginEvent } from '../../../../origin/events.js';
import type { PublishOptions } from '../../../../publisher/settings.js';
import type { Ref, Stream } from '../../../../shared/base/identity.js';
import { DAY } from '../../../../shared/base/limits.js';
import { type StartedOrigin, World } from '../../world.js';
import { type Connection, connectOnce, type DemoMode } from './connection.js';
import type { FaultName } from './faults.js';
import { type ClientName, CLIENTS, EDGES, type Node } from './pki.js';

/** A client has two state folders, always synced together, so that changing the mode never needs a sync. */
interface DemoClient {
  readonly ordinary: InstalledState;
  readonly withIntermediates: InstalledState;
  /** Whether the user is holding this client back from updates. */
  isHeld: boolean;
}

/** A publisher, an origin and their clients, with the changes that the user has made on the page. */
export class Session {
  readonly world: World;
  readonly revoked = new Set<Node>();
  readonly denied = new Set<string>();
  readonly clients = new Map<DemoView, DemoClient>();
  readonly connections = new Map<ClientName, Connection>();
  /** The syncs and the origin's events that the last action caused. */
  readonly updates = new Map<DemoView, SyncResult>();
  readonly events: OriginEvent[] = [];
  mode: DemoMode = 'hint';
  fault: FaultName | undefined;
  chosen: ClientName = 'alpha';
  /** How many days the clock of the publisher and the LR+ clients is ahead of the real clock. */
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
      const ordinary = await world.client(view, { now });
      const withIntermediates = await world.client(view, { now, intermediates: true });
      this.clients.set(view, { ordinary, withIntermediates, isHeld: false });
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
    const { views } = await world.publish({ ...options, policy, at: new Date(this.#publishedAt) });
    this.epoch = views['alpha']!.epoch;
  }

  /** The state that a client uses in the current mode. The plain TLS client has none, and is given alpha's. */
  stateOf(name: ClientName): InstalledState {
    const client = this.clients.get(name === 'plain' ? 'alpha' : name)!;
    return this.mode === 'leaf-only' ? client.withIntermediates : client.ordinary;
  }

  /** The stream that a ref names in the chosen client's state. */
  streamOf(ref: Ref): Stream | undefined {
    return contextOf(this.stateOf(this.chosen)).verifier.live.current().records.get(ref)?.stream;
  }

  clearLastAction(): void {
    this.updates.clear();
    this.events.length = 0;
  }

  async sync(view: DemoView): Promise<void> {
    const { ordinary, withIntermediates } = this.clients.get(view)!;
    for (const state of [ordinary, withIntermediates]) {
      const result = await state.sync({ feed: this.world.feed });
      if (state === this.stateOf(view)) this.updates.set(view, result);
    }
  }

  /** Publishes an epoch, and installs it on the origin and on every client that is not held back. */
  async update(options: Partial<PublishOptions> = {}): Promise<void> {
    await this.#publish(options);
    await this.#started.origin.refresh();
    for (const [view, { isHeld }] of this.clients) if (!isHeld) await this.sync(view);
  }

  async connectAll(): Promise<void> {
    const { world, fault } = this;
    for (const name of CLIENTS) {
      const mode = name === 'plain' ? name : this.mode;
      const state = this.stateOf(name);
      this.connections.set(name, await connectOnce({ world, port: this.#started.port, state, mode, fault }));
    }
  }
}
