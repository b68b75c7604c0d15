import { Readable } from 'node:stream';
import { generatePublisherKey, readSigningKey } from '../../../certs/files/publisher-key.js';
import { openState } from '../../../client/installed-state.js';
import { signTransition } from '../../../publisher/feed/transition.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { encodeRoots } from '../../../shared/feed/layout.js';
import { diff, EMPTY_SNAPSHOT, type Patch, type Snapshot } from '../../../shared/state/patch.js';
import { advance, type ClosureState, type EpochNumbers } from '../../../shared/state/state.js';
import { encodePatch } from '../../../shared/update/patch-codec.js';
import { sign } from '../../../shared/update/signature.js';
import { parseUpdate, signUpdate, UPDATE_KINDS, type UpdateKind } from '../../../shared/update/update.js';
import { withStatus } from '../edits.js';
import { killAt } from './kill.js';
import { observe } from './observe.js';
import { type OfferedUpdate, RoguePublisher } from './rogue-publisher.js';
import { type Outcome, type RunScenario, scenario } from './scenario.js';

type Attack = (rogue: RoguePublisher, installed: ClosureState) => OfferedUpdate | Promise<OfferedUpdate>;

/** The client holds epoch 2, in which CA X is revoked: what an attacker would most like to undo. */
function attack(name: string, expected: Outcome, fault: string, make: Attack, timeout?: number): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    const rogue = new RoguePublisher(world);
    await rogue.publish();
    const installed = await rogue.install([world.files.crossA]);
    return rogue.present(await make(rogue, installed), timeout);
  });
}

function sound(
  rogue: RoguePublisher,
  installed: ClosureState,
  kind: UpdateKind,
): OfferedUpdate & { content: Buffer } {
  const next = rogue.successor(installed);
  return rogue.offer(
    kind === 'checkpoint' ? undefined : installed,
    kind === 'range' ? rogue.successor(next) : next,
  );
}

/** A state whose roots are right for its content, under any numbers. */
function forge(installed: ClosureState, snapshot: Snapshot, edition: Partial<EpochNumbers>): ClosureState {
  return advance(installed, installed, diff(installed.snapshot, snapshot), { ...installed, ...edition });
}

function signed(
  rogue: RoguePublisher,
  kind: UpdateKind,
  from: ClosureState,
  to: ClosureState,
  patch: Patch = diff(from.snapshot, to.snapshot),
): OfferedUpdate {
  return {
    from: from.epoch,
    to,
    content: signUpdate({ kind, view: 'alpha', from, to }, encodePatch(from.snapshot, patch), rogue.key),
  };
}

function unrevoked({ world }: RoguePublisher, installed: ClosureState, generation: number): Snapshot {
  return withStatus(installed.snapshot, world.pki.certificates.crossA.id, {
    generation,
    value: { kind: 'good' },
  });
}

function withoutIssuer({ world }: RoguePublisher, { snapshot }: ClosureState): Snapshot {
  return {
    ...snapshot,
    certificates: snapshot.certificates.with(new Map([[world.pki.certificates.issuing.id, null]])),
  };
}

function bitFlips(kind: UpdateKind): RunScenario[] {
  type Locate = (bytes: Buffer, update: ReturnType<typeof parseUpdate>) => number;
  const find =
    (digest: (update: ReturnType<typeof parseUpdate>) => string): Locate =>
    (bytes, update) =>
      bytes.indexOf(digest(update), 0, 'hex');
  const parts: [string, Outcome, Locate][] = [
    ['header', 'malformed-update', () => 4],
    ['view', 'wrong-view', (bytes) => bytes.indexOf('alpha')],
    ['config', 'wrong-publisher', find(({ config }) => config)],
    ['numbers', 'bad-signature', (bytes, { to }) => bytes.indexOf(to.recordsRoot, 0, 'hex') - 1],
    ['roots', 'bad-signature', find(({ to }) => to.topologyRoot)],
    ['state-id', 'bad-signature', find(({ to }) => to.stateId)],
    ['digest', 'bad-signature', find(({ payloadDigest }) => payloadDigest)],
    ['signature', 'bad-signature', (_, { message }) => message.length + 100],
    ['payload', 'bad-signature', (bytes) => bytes.length - 1],
  ];
  if (kind !== 'checkpoint') parts.push(['predecessor', 'bad-signature', find(({ from }) => from!.stateId)]);
  return parts.map(([part, expected, locate]) =>
    attack(
      `flip-${kind}-${part}`,
      expected,
      `one bit of a ${kind}'s ${part} is flipped`,
      (rogue, installed) => {
        const offer = sound(rogue, installed, kind);
        offer.content[locate(offer.content, parseUpdate(offer.content))]! ^= 2;
        return offer;
      },
    ),
  );
}

/** Overwrites the offer's signature. */
function signedAsCheckpoint(
  offer: OfferedUpdate & { content: Buffer },
  key: RoguePublisher['key'],
): OfferedUpdate {
  const { message } = parseUpdate(offer.content);
  offer.content.set(sign('checkpoint', message, key), message.length);
  return offer;
}

function* endless(): Generator<Buffer> {
  const megabyte = Buffer.alloc(1024 * 1024);
  for (let sent = 0; sent < 2 * LIMITS.updateBytes; sent += megabyte.length) yield megabyte;
}

export const UPDATE_PLANE: readonly RunScenario[] = [
  ...UPDATE_KINDS.flatMap(bitFlips),
  scenario(
    'flip-root-certificate',
    'root-mismatch',
    'one bit of a root certificate is flipped',
    async (world) => {
      const rogue = new RoguePublisher(world);
      const { rootA } = world.pki.certificates;
      const roots = encodeRoots(new Map([[rootA.id, rootA.der.with(-1, rootA.der.at(-1)! ^ 1)]]));
      return rogue.present({ ...rogue.offer(undefined, await rogue.publish()), roots });
    },
  ),

  attack('another-key', 'wrong-publisher', 'another publisher signs the next epoch', (rogue, installed) => {
    const to = rogue.successor(installed);
    return { to, content: signTransition(undefined, to, readSigningKey(generatePublisherKey().privateKey)) };
  }),
  attack(
    'impersonation',
    'bad-signature',
    "another key signs under the pinned publisher's name",
    (rogue, installed) =>
      signedAsCheckpoint(
        rogue.offer(undefined, rogue.successor(installed)),
        readSigningKey(generatePublisherKey().privateKey),
      ),
  ),
  attack('another-view', 'wrong-view', "another view's checkpoint stands in", (rogue, installed) =>
    rogue.offer(undefined, { ...rogue.successor(installed), view: 'beta' }),
  ),
  attack('range-as-delta', 'bad-signature', 'a signed range is relabelled a delta', (rogue, installed) => {
    const offer = signed(rogue, 'range', installed, rogue.successor(installed));
    return { ...offer, content: (offer.content as Buffer).with(5, UPDATE_KINDS.indexOf('delta')) };
  }),
  attack(
    'delta-as-checkpoint',
    'malformed-update',
    'a signed delta is served as the checkpoint',
    (rogue, installed) => ({
      ...sound(rogue, installed, 'delta'),
      from: undefined,
    }),
  ),
  attack('wrong-context', 'bad-signature', "a delta is signed in a checkpoint's domain", (rogue, installed) =>
    signedAsCheckpoint(sound(rogue, installed, 'delta'), rogue.key),
  ),

  attack('skipped-epoch', 'skipped-epoch', 'a delta goes from epoch 2 to 4', (rogue, installed) =>
    signed(rogue, 'delta', installed, forge(installed, installed.snapshot, { epoch: 4 })),
  ),
  attack(
    'wrong-predecessor',
    'wrong-predecessor',
    'a range starts from a state that is not installed',
    (rogue, installed) => {
      const other = rogue.successor(installed);
      return { ...rogue.offer(other, rogue.successor(rogue.successor(other))), from: installed.epoch };
    },
  ),
  attack('rollback', 'rollback', 'the feed goes back to before a revocation', (rogue, installed) =>
    rogue.offer(undefined, forge(installed, unrevoked(rogue, installed, 1), { epoch: 1 })),
  ),
  attack(
    'rollback-behind-head',
    'rollback',
    'a head names a new epoch, and its file holds an old one',
    (rogue, installed) => ({
      ...rogue.offer(undefined, forge(installed, unrevoked(rogue, installed, 1), { epoch: 1 })),
      to: rogue.successor(installed),
    }),
  ),
  attack(
    'range-missing-record',
    'root-mismatch',
    'a range leaves out a changed record',
    (rogue, installed) => {
      const to = forge(installed, unrevoked(rogue, installed, 4), { epoch: 4 });
      return signed(rogue, 'range', installed, to, diff(EMPTY_SNAPSHOT, EMPTY_SNAPSHOT));
    },
  ),
  attack(
    'range-falling-generation',
    'generation-order',
    'a range restores a record of an older generation',
    (rogue, installed) =>
      rogue.offer(installed, forge(installed, unrevoked(rogue, installed, 1), { epoch: 4 })),
  ),
  attack(
    'checkpoint-falling-generation',
    'generation-order',
    'a checkpoint restores a record of an older generation',
    (rogue, installed) =>
      rogue.offer(undefined, forge(installed, unrevoked(rogue, installed, 1), { epoch: 4 })),
  ),
  attack(
    'topology-without-version',
    'topology-version',
    'a CA is removed under the same topology version',
    (rogue, installed) =>
      rogue.offer(installed, forge(installed, withoutIssuer(rogue, installed), { epoch: 3 })),
  ),
  attack(
    'version-without-topology',
    'topology-version',
    'a delta raises the topology version and changes no topology',
    (rogue, installed) =>
      rogue.offer(installed, forge(installed, installed.snapshot, { epoch: 3, topologyVersion: 2 })),
  ),
  attack(
    'forked-epoch',
    'fork',
    'a second, different state is signed for the installed epoch',
    (rogue, installed) => rogue.offer(undefined, forge(installed, unrevoked(rogue, installed, 2), {})),
  ),
  attack(
    'forked-history',
    'fork',
    'a delta builds on another state of the installed epoch',
    (rogue, installed) => {
      const twin = forge(installed, unrevoked(rogue, installed, 2), {});
      return rogue.offer(twin, rogue.successor(twin));
    },
  ),

  attack('endless-download', 'too-large', 'the checkpoint never ends', (rogue, installed) => ({
    to: rogue.successor(installed),
    content: (response) => void Readable.from(endless()).pipe(response),
  })),
  attack(
    'stalled-download',
    'no-connection',
    'the checkpoint stops after its first bytes',
    (rogue, installed) => ({
      to: rogue.successor(installed),
      content: (response) => void response.write('LRP+'),
    }),
    300,
  ),
  scenario(
    'killed-during-write',
    'killed',
    'sync is killed halfway through writing the state',
    async (world) => {
      const rogue = new RoguePublisher(world);
      const state = world.stateFolder('alpha');
      await rogue.install();
      await rogue.publish();
      let killed = false;
      const observed = await observe(state, async () => {
        // The first change is the lock, the second the new state.
        killed = await killAt(2, ['sync', '--feed', world.feed, '--state', state]);
        await openState(state);
      });
      return killed && observed.outcome === 'accepted'
        ? { ...observed, outcome: 'killed', message: 'the old state opens, whole' }
        : observed;
    },
  ),
];
