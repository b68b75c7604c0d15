import http from 'node:http';
import { sync } from '../../../client/store/sync.js';
import { nextState, signTransition } from '../../../publisher/feed/transition.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { encodeHead, epochFile, HEAD_FILE, transitionFile } from '../../../shared/feed/layout.js';
import { readIfPresent } from '../../../shared/io/files.js';
import { diff } from '../../../shared/state/patch.js';
import { advance, type ClosureState, type EpochNumbers } from '../../../shared/state/state.js';
import type { EpochId } from '../../../shared/update/install.js';
import type { SigningKey } from '../../../shared/update/signature.js';
import type { World } from '../world.js';
import { observe } from './observe.js';
import type { ObservedOutcome } from './scenario.js';

/** The file that a feed's head offers for reaching epoch `to`: a transition from epoch `from`, or else a checkpoint. */
export interface Offer<Content = Buffer | ((response: http.ServerResponse) => void)> {
  readonly to: EpochId;
  readonly from?: number | undefined;
  readonly content: Content;
  /** Replaces the file of root certificates. */
  readonly roots?: Uint8Array;
  /** How long the client waits for a silent server, in milliseconds. */
  readonly timeout?: number;
}

/** Publishes an honest epoch of view `alpha` alone. */
export async function publishAlpha(world: World, revoked: readonly string[] = []): Promise<void> {
  await world.publish({ views: { alpha: world.files.views['alpha']! }, revoked });
}

/** A publisher of view `alpha` that holds the real key, and signs any state, valid or not. */
export class RoguePublisher {
  readonly world: World;
  readonly key: SigningKey;
  /** The newest state of the real feed. */
  readonly honest: ClosureState;

  constructor(world: World) {
    this.world = world;
    this.key = world.signingKey();
    this.honest = world.publishedState('alpha');
  }

  /** Returns a correctly numbered successor of `state`. */
  next(state = this.honest, snapshot = state.snapshot): ClosureState {
    return nextState(state, state, snapshot, state);
  }

  /** Returns a state with any epoch numbers, whose Merkle roots still match its content. */
  forge(numbers: Partial<EpochNumbers>, snapshot = this.honest.snapshot): ClosureState {
    const { honest } = this;
    return advance(honest, honest, diff(honest.snapshot, snapshot), { ...honest, ...numbers });
  }

  checkpoint(to: ClosureState, key = this.key): Offer<Buffer> {
    return { to, content: signTransition(undefined, to, key) };
  }

  /** Signs a delta if `to` is the epoch after `from`, and a range otherwise. */
  transition(to: ClosureState, from = this.honest): Offer<Buffer> {
    return { from: from.epoch, to, content: signTransition(from, to, this.key) };
  }

  /** Serves the offer over HTTP, and has the production client sync from it. */
  async present({ to, from, content, roots, timeout }: Offer): Promise<ObservedOutcome> {
    const { world } = this;
    const size = content instanceof Uint8Array ? content.length : LIMITS.updateBytes;
    const head = encodeHead({
      format: 'lrplus-head/1',
      epoch: to.epoch,
      stateId: to.stateId,
      checkpointBytes: from === undefined ? size : LIMITS.updateBytes,
      updates: from === undefined ? [] : [[from, size]],
      earlier: [],
    });
    const updateFile = from === undefined ? epochFile('checkpoint', to) : transitionFile(from, to);
    const files = new Map(Object.entries({ [HEAD_FILE]: head, [updateFile]: content }));
    const server = http.createServer((request, response) => {
      const name = request.url!.replace('/alpha/', '');
      const body = /^roots-\w+\.lrp$/.test(name)
        ? (roots ?? readIfPresent(world.path('feed', 'alpha', name)))
        : files.get(name);
      if (typeof body === 'function') body(response);
      else response.writeHead(body ? 200 : 404).end(body);
    });
    const feed = `http://127.0.0.1:${await world.serve(server)}`;
    const state = world.stateFolder('alpha');
    const publisher = world.publisher.publicKey;
    return observe(state, () => sync({ feed, publisher, view: 'alpha', state, timeout }));
  }
}
