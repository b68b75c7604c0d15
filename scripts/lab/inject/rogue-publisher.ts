import http from 'node:http';
import { readSigningKey } from '../../../certs/files/publisher-key.js';
import { sync } from '../../../client/store/sync.js';
import { ViewFolder } from '../../../publisher/feed/folder.js';
import { nextState, signTransition } from '../../../publisher/feed/transition.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { encodeHead, epochFile, HEAD_FILE, transitionFile } from '../../../shared/feed/layout.js';
import { readIfPresent } from '../../../shared/io/files.js';
import type { ClosureState } from '../../../shared/state/state.js';
import type { EpochId } from '../../../shared/update/install.js';
import type { SigningKey } from '../../../shared/update/signature.js';
import { serveLocally } from '../servers.js';
import type { World } from '../world.js';
import { observe } from './observe.js';
import type { ObservedOutcome } from './scenario.js';

/** A file that a feed offers as the way to `to`: a checkpoint, or a transition if it has `from`. */
export interface OfferedUpdate {
  readonly to: EpochId;
  readonly from?: number | undefined;
  readonly content: Uint8Array | ((response: http.ServerResponse) => void);
  /** Replaces the file of root certificates. */
  readonly roots?: Uint8Array;
}

/** A publisher of view `alpha` that holds the real key and signs whatever it is told to. */
export class RoguePublisher {
  readonly key: SigningKey;
  readonly world: World;

  constructor(world: World) {
    this.world = world;
    this.key = readSigningKey(world.publisher.privateKey);
  }

  /** Publishes an honest epoch. */
  async publish(revoked: readonly string[] = []): Promise<ClosureState> {
    await this.world.publish({ views: { alpha: this.world.files.views['alpha']! }, revoked });
    return new ViewFolder(this.world.feed, { publisher: this.key.publicKey, view: 'alpha' }).load()!.state;
  }

  /** Publishes an honest epoch, which the client installs. */
  async install(revoked: readonly string[] = []): Promise<ClosureState> {
    const state = await this.publish(revoked);
    await this.world.sync('alpha');
    return state;
  }

  successor(state: ClosureState, snapshot = state.snapshot): ClosureState {
    return nextState(state, state, snapshot, state);
  }

  /** A sound update from `from`, or a checkpoint. */
  offer(from: ClosureState | undefined, to: ClosureState): OfferedUpdate & { content: Buffer } {
    return { from: from?.epoch, to, content: signTransition(from, to, this.key) };
  }

  /** Serves the offer over HTTP, and has the production client sync from it. */
  async present({ to, from, content, roots }: OfferedUpdate, timeout?: number): Promise<ObservedOutcome> {
    const size = content instanceof Uint8Array ? content.length : LIMITS.updateBytes;
    const head = encodeHead({
      format: 'lrplus-head/1',
      epoch: to.epoch,
      stateId: to.stateId,
      checkpointBytes: from === undefined ? size : LIMITS.updateBytes,
      updates: from === undefined ? [] : [[from, size]],
      earlier: [],
    });
    const files = new Map([
      [HEAD_FILE, head],
      [from === undefined ? epochFile('checkpoint', to) : transitionFile(from, to), content],
    ]);
    const server = http.createServer((request, response) => {
      const name = request.url!.replace('/alpha/', '');
      const body = /^roots-\w+\.lrp$/.test(name)
        ? (roots ?? readIfPresent(this.world.path('feed', 'alpha', name)))
        : files.get(name);
      if (typeof body === 'function') body(response);
      else response.writeHead(body ? 200 : 404).end(body);
    });
    const { port, close } = await serveLocally(server);
    const state = this.world.stateFolder('alpha');
    const options = {
      feed: `http://127.0.0.1:${port}`,
      publisher: this.world.publisher.publicKey,
      view: 'alpha',
      state,
      timeout,
    };
    return observe(state, () => sync(options)).finally(close);
  }
}
