import { DEMO_VIEWS, type DemoView } from '../../../../certs/demo-pki.js';
import type { KeyAlgorithm } from '../../../../certs/mint.js';
import { contextOf, type InstalledState } from '../../../../client/installed-state.js';
import type { SyncResult } from '../../../../client/store/sync.js';
import { MODES } from '../../../../client/verify/verdict.js';
import type { ChainTrace } from '../../../../client/verify/verifier.js';
import type { OriginEvent } from '../../../../origin/events.js';
import type { PublishOptions } from '../../../../publisher/settings.js';
import type { Ref, Stream } from '../../../../shared/base/identity.js';
import { DAY } from '../../../../shared/base/limits.js';
import { decodeSelector } from '../../../../shared/wire/message.js';
import { startFaultyOrigin } from '../../inject/faulty-origin.js';
import { ByteTally } from '../../inject/tally.js';
import { fetchMessage } from '../../probe.js';
import { answerOneByte, type LocalServer } from '../../servers.js';
import { wiretap } from '../../wiretap.js';
import { type StartedOrigin, World } from '../../world.js';
import { startTrace, type Visit, visit, visitPlainly } from '../visit.js';
import { type FaultName, FAULTS } from './faults.js';
import { type ClientName, CLIENTS, EDGES, type Node } from './pki.js';

export const DEMO_MODES = [...MODES, 'leaf-only'] as const;

type DemoMode = (typeof DEMO_MODES)[number];

export interface Connection extends Visit {
  /** What the verifier did for this connection. The plain TLS client's trace is empty. */
  readonly trace: ChainTrace;
}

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
  /** The sentence that tells the user what the last action did. */
  lastAction = 'The key of CA X has three certificates. Try revoking “CA X by Root A”.';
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
    const onEvent = (event: OriginEvent): void => {
      if (event.event === 'lineage-switched' || event.event === 'leaf-revoked') this.events.push(event);
    };
    this.#started = await world.origin({ onStream: answerOneByte }, { onEvent });
    for (const view of DEMO_VIEWS) {
      const ordinary = await world.client(view, { now });
      const withIntermediates = await world.client(view, { now, intermediates: true });
      this.clients.set(view, { ordinary, withIntermediates, isHeld: false });
    }
    await this.connectAll();
  }

  async #publish(options: Partial<PublishOptions>): Promise<void> {
    const { world } = this;
    const { certificates } = world.pki;
    const denyEdges = [...this.denied].map((edge) => {
      const { child, parent } = EDGES.get(edge)!;
      return { child: certificates[child].fingerprint, parent: certificates[parent].fingerprint };
    });
    this.#publishedAt = Math.max(this.#publishedAt, new Date(this.now()).setMilliseconds(0));
    const policy = world.writePolicy({ denyEdges });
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

  /** Starts an origin that sends a client what the honest origin would, with one fault applied. */
  async #startFaultyOrigin(
    state: InstalledState,
    mode: DemoMode | 'plain',
    fault: FaultName,
  ): Promise<LocalServer> {
    const { pki } = this.world;
    const { view, profile, records } = contextOf(state).verifier.live.current();
    const message = await fetchMessage(this.#started.port, profile);
    const selectedIds = decodeSelector(message).map((ref) => records.get(ref)?.stream.context[0]);
    const intermediates = pki.intermediates.filter(
      ({ id }) => mode !== 'leaf-only' && (mode !== 'hint' || selectedIds.includes(id)),
    );
    const chain = [pki.certificates.leaf, ...intermediates];
    const honest = { view, profile, key: pki.server.privateKey, chain, message };
    const changes = await FAULTS[fault].apply(honest, pki);
    return startFaultyOrigin({ ...honest, ...changes }, { tally: new ByteTally() });
  }

  /** Has every client make one real connection, through a relay that counts its bytes. */
  async connectAll(): Promise<void> {
    for (const name of CLIENTS) {
      const mode = name === 'plain' ? name : this.mode;
      const state = this.stateOf(name);
      const faulty = this.fault && (await this.#startFaultyOrigin(state, mode, this.fault));
      const tap = await wiretap((faulty ?? this.#started).port);
      try {
        const trace = startTrace(state);
        const result =
          mode === 'plain'
            ? await visitPlainly(tap, this.world)
            : await visit(tap, state, mode === 'leaf-only' ? 'hint' : mode);
        this.connections.set(name, { ...result, trace });
      } finally {
        await Promise.all([tap.close(), faulty?.close()]);
      }
    }
  }
}
