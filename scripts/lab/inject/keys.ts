import { readSigningKey } from '../../../certs/files/publisher-key.js';
import { delegate, type DelegateOptions } from '../../../publisher/delegate.js';
import { delegationsIn } from '../../../publisher/feed/delegations.js';
import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { offlineKeys, signDelegation, signHandover } from '../../../shared/update/delegation.js';
import { signWithStolenKey, type Theft } from '../compromised-key.js';
import { observe } from './observe.js';
import { type ObservedOutcome, type Outcome, type RunScenario, scenario } from './scenario.js';
import { Stage } from './stage.js';

/** A feed whose pinned key has delegated to the key `first` for 30 days, with its origin and client up to date. */
class KeyStage extends Stage {
  async delegateTo(name: string, options: Partial<DelegateOptions> = {}): Promise<void> {
    const { feed, publisher } = this.world;
    await delegate({
      key: publisher.privateKey,
      to: this.world.key(name).publicKey,
      feed,
      lifetime: 30 * DAY,
      ...options,
    });
  }

  /** Delegates and publishes. Nobody has seen it yet. */
  async rotate(name: string, options: Partial<DelegateOptions> = {}): Promise<void> {
    await this.delegateTo(name, options);
    await this.publish({ key: this.world.key(name).privateKey });
  }

  /** A copy of the feed on a thief's server, with one more epoch that the key `first` has signed. */
  stolenFeed(theft: Theft = {}): string {
    const copy = this.world.copyOfFeed('stolen');
    signWithStolenKey(copy, 'alpha', this.world.key('first').privateKey, theft);
    return copy;
  }

  async take(feed: string): Promise<void> {
    await this.world.sync('alpha', 'alpha', feed);
  }

  offer(feed: string): Promise<ObservedOutcome> {
    return observe(this.world.stateFolder('alpha'), () => this.take(feed));
  }

  async catchUpAndVisit(): Promise<ObservedOutcome> {
    await this.catchUp();
    return this.visit();
  }
}

function keyed(
  name: string,
  expected: Outcome,
  fault: string,
  run: (stage: KeyStage) => Promise<ObservedOutcome>,
): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    const stage = new KeyStage(world, 'alpha');
    await stage.open();
    await stage.rotate('first');
    await stage.catchUp();
    return run(stage);
  });
}

/** The client takes what a thief has signed, and then the operator's next delegation. */
function freed(name: string, what: string, theft: Theft): RunScenario {
  return keyed(
    name,
    'accepted',
    `the client holds a thief's ${what}, and then sees a new delegation`,
    async (stage) => {
      await stage.take(stage.stolenFeed(theft));
      await stage.rotate('second');
      return stage.catchUpAndVisit();
    },
  );
}

/** A thief serves a delegation to its own key, and signs that itself. */
function forged(name: string, expected: Outcome, fault: string, withHandover: boolean): RunScenario {
  return keyed(name, expected, fault, (stage) => {
    const { world } = stage;
    const thief = readSigningKey(world.key('first').privateKey);
    const current = delegationsIn(world.feed)[0]!;
    const handovers = withHandover ? [signHandover(offlineKeys(current), thief, thief)] : [];
    const delegation = signDelegation(
      { ...current, handovers, number: 2, issuedAt: current.issuedAt + 1 },
      thief,
    );
    return stage.offer(stage.stolenFeed({ delegation }));
  });
}

export const KEYS: readonly RunScenario[] = [
  keyed('rotation', 'accepted', 'none: another key signs', async (stage) => {
    await stage.rotate('second');
    return stage.catchUpAndVisit();
  }),
  keyed(
    'away-for-handovers',
    'accepted',
    'the client misses two handovers and three signing keys',
    async (stage) => {
      const [heir, next] = ['heir', 'next-heir'].map((name) => stage.world.key(name).privateKey) as [
        string,
        string,
      ];
      await stage.rotate('second', { successor: heir });
      await stage.rotate('third', { key: heir, successor: next });
      await stage.rotate('fourth', { key: next });
      return stage.catchUpAndVisit();
    },
  ),
  keyed('ended-key', 'rollback', 'a thief signs with a key that the client has seen ended', async (stage) => {
    const stolen = stage.stolenFeed({ epoch: 1000 });
    await stage.rotate('second');
    await stage.syncClient();
    return stage.offer(stolen);
  }),
  keyed(
    'ended-key-before-publish',
    'rollback',
    'the same, when the new key has yet to publish',
    async (stage) => {
      const stolen = stage.stolenFeed();
      await stage.delegateTo('second');
      await stage.syncClient();
      return stage.offer(stolen);
    },
  ),
  keyed(
    'ended-key-under-new-delegation',
    'bad-signature',
    'a thief signs with the ended key, and names the new delegation',
    async (stage) => {
      await stage.rotate('second');
      await stage.syncClient();
      return stage.offer(stage.stolenFeed());
    },
  ),
  forged('forged-delegation', 'bad-signature', 'a signing key delegates to itself', false),
  forged('forged-handover', 'bad-signature', 'a handover lacks the signature of the offline key', true),
  keyed('ended-offline-key', 'fork', 'an offline key hands over a second time, to a thief', async (stage) => {
    const { world } = stage;
    const stolen = world.copyOfFeed('stolen');
    await stage.rotate('second', { successor: world.key('heir').privateKey });
    await stage.syncClient();
    await stage.delegateTo('thief', { feed: stolen, successor: world.key('false-heir').privateKey });
    await stage.publish({ feed: stolen, key: world.key('thief').privateKey });
    return stage.offer(stolen);
  }),
  keyed('horizon-beyond-delegation', 'beyond-delegation', 'a thief signs a horizon of ten years', (stage) =>
    stage.offer(stage.stolenFeed({ horizon: stage.start + LIMITS.horizon })),
  ),
  keyed(
    'hidden-delegation',
    'horizon-expired',
    'a thief hides the next delegation until its own has ended',
    async (stage) => {
      const stolen = stage.world.copyOfFeed('stolen');
      await stage.publish({
        feed: stolen,
        key: stage.world.key('first').privateKey,
        horizon: LIMITS.horizon,
      });
      await stage.take(stolen);
      stage.now = Date.now() + 30 * DAY + 1;
      return stage.visit();
    },
  ),
  freed('freed-from-huge-epoch', 'epoch of 2^53 − 1', { epoch: Number.MAX_SAFE_INTEGER }),
  freed('freed-from-fork', 'own next epoch', {}),
  keyed(
    'freed-from-far-horizon',
    'horizon-expired',
    "a thief's horizon of 29 days gives way to the new key's 7",
    async (stage) => {
      await stage.take(stage.stolenFeed({ horizon: stage.start + 29 * DAY }));
      await stage.rotate('second');
      stage.now = stage.start + 8 * DAY;
      return stage.catchUpAndVisit();
    },
  ),
];
