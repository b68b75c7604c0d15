import { readSigningKey } from '../../../certs/files/publisher-key.js';
import { delegate, type DelegateOptions } from '../../../publisher/delegate.js';
import { delegationsIn } from '../../../publisher/feed/delegations.js';
import { DAY, LIMITS } from '../../../shared/base/limits.js';
import { offlineKeys } from '../../../shared/update/delegation.js';
import { signDelegation, signHandover } from '../../../shared/update/delegation-signatures.js';
import { type Forgery, signWithCompromisedKey } from '../compromised-key.js';
import { type RunScenario, scenarioBuilder } from './scenario.js';
import { Stage, type Step } from './stage.js';

// Scenarios of key rotation and key compromise. The attacker holds the signing key that is named `first`.

class KeyStage extends Stage {
  keyFile(name: string): string {
    return this.world.key(name).privateKey;
  }

  async delegateTo(name: string, options: Partial<DelegateOptions> = {}): Promise<void> {
    const { feed, publisher } = this.world;
    const to = this.world.key(name).publicKey;
    await delegate({ key: publisher.privateKey, to, feed, lifetime: 30 * DAY, ...options });
  }

  /** Delegates to a new signing key and publishes with it. The client and the origin are not updated. */
  async rotate(name: string, options: Partial<DelegateOptions> = {}): Promise<void> {
    await this.delegateTo(name, options);
    await this.publish({ key: this.keyFile(name) });
  }

  /** Returns the attacker's copy of the feed, with one more epoch that the key `first` has signed. */
  forgedFeed(forgery: Forgery = {}): string {
    const copy = this.world.copyOfFeed('attacker');
    signWithCompromisedKey(copy, 'alpha', this.keyFile('first'), forgery);
    return copy;
  }
}

/** Declares a scenario that starts with a 30-day delegation to the key `first`, which the client has installed. */
const delegated = scenarioBuilder((world, step: Step<KeyStage>) =>
  new KeyStage(world).run(async (stage) => {
    await stage.rotate('first');
    await stage.catchUp();
    return step(stage);
  }),
);

/** The client installs the attacker's epoch, and then the operator's next delegation. */
function rotateAfter(forgery: Forgery): Step<KeyStage> {
  return async (stage) => {
    await stage.syncClient(stage.forgedFeed(forgery));
    await stage.rotate('second');
    await stage.catchUp();
  };
}

/** The attacker serves a delegation that the compromised signing key has signed, in place of the offline key. */
function selfDelegation({ withHandover }: { withHandover: boolean }): Step<KeyStage> {
  return (stage) => {
    const key = readSigningKey(stage.keyFile('first'));
    const current = delegationsIn(stage.world.feed)[0]!;
    const handovers = withHandover ? [signHandover(offlineKeys(current), key, key)] : [];
    const terms = { ...current, handovers, number: 2, issuedAt: current.issuedAt + 1 };
    return stage.trySync(stage.forgedFeed({ delegation: signDelegation(terms, key) }));
  };
}

export const KEYS: readonly RunScenario[] = [
  delegated('rotation', 'accepted', 'no fault: the signing key is replaced', async (stage) => {
    await stage.rotate('second');
    await stage.catchUp();
  }),
  delegated('away-for-handovers', 'accepted', 'the client is offline for two handovers', async (stage) => {
    await stage.rotate('second', { successor: stage.keyFile('offline-2') });
    await stage.rotate('third', { key: stage.keyFile('offline-2'), successor: stage.keyFile('offline-3') });
    await stage.rotate('fourth', { key: stage.keyFile('offline-3') });
    await stage.catchUp();
  }),
  delegated('ended-key', 'rollback', 'an attacker signs with a key that has been replaced', async (stage) => {
    const feed = stage.forgedFeed({ epoch: 1000 });
    await stage.rotate('second');
    await stage.syncClient();
    return stage.trySync(feed);
  }),
  delegated(
    'ended-key-before-publish',
    'rollback',
    'an attacker signs with a replaced key before the new key has published',
    async (stage) => {
      const feed = stage.forgedFeed();
      await stage.delegateTo('second');
      await stage.syncClient();
      return stage.trySync(feed);
    },
  ),
  delegated(
    'ended-key-under-new-delegation',
    'bad-signature',
    "an attacker signs with a replaced key, and names the new key's delegation",
    async (stage) => {
      await stage.rotate('second');
      await stage.syncClient();
      return stage.trySync(stage.forgedFeed());
    },
  ),
  delegated(
    'forged-delegation',
    'bad-signature',
    'a signing key signs a delegation to itself',
    selfDelegation({ withHandover: false }),
  ),
  delegated(
    'forged-handover',
    'bad-signature',
    'a handover is not signed by the offline key',
    selfDelegation({ withHandover: true }),
  ),
  delegated(
    'ended-offline-key',
    'fork',
    'a replaced offline key signs a second handover, to an attacker',
    async (stage) => {
      const feed = stage.world.copyOfFeed('attacker');
      await stage.rotate('second', { successor: stage.keyFile('offline-2') });
      await stage.syncClient();
      await stage.delegateTo('attacker-signing', { feed, successor: stage.keyFile('attacker-offline') });
      await stage.publish({ feed, key: stage.keyFile('attacker-signing') });
      return stage.trySync(feed);
    },
  ),
  delegated(
    'horizon-beyond-delegation',
    'beyond-delegation',
    'an attacker signs a 10-year horizon with a key that is delegated for 30 days',
    (stage) => stage.trySync(stage.forgedFeed({ horizon: stage.start + LIMITS.horizon })),
  ),
  delegated(
    'hidden-delegation',
    'horizon-expired',
    "an attacker withholds the next delegation until the compromised key's delegation expires",
    async (stage) => {
      const feed = stage.world.copyOfFeed('attacker');
      await stage.publish({ feed, key: stage.keyFile('first'), horizon: LIMITS.horizon });
      await stage.syncClient(feed);
      stage.clockOffset = Date.now() - stage.start + 30 * DAY + 1;
    },
  ),
  delegated(
    'freed-from-huge-epoch',
    'accepted',
    "the client installs an attacker's epoch numbered 2^53 − 1, and then a new delegation",
    rotateAfter({ epoch: Number.MAX_SAFE_INTEGER }),
  ),
  delegated(
    'freed-from-fork',
    'accepted',
    "the client installs an attacker's fork of the next epoch, and then a new delegation",
    rotateAfter({}),
  ),
  delegated(
    'freed-from-far-horizon',
    'horizon-expired',
    "a new key's 7-day horizon replaces an attacker's 29-day horizon, and 8 days pass",
    (stage) => {
      stage.clockOffset = 8 * DAY;
      return rotateAfter({ horizon: stage.start + 29 * DAY })(stage);
    },
  ),
];
