import { Readable } from 'node:stream';
import { generatePublisherKey, readSigningKey } from '../../../certs/files/publisher-key.js';
import { openState } from '../../../client/installed-state.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { encodeRoots } from '../../../shared/attachments/roots.js';
import { diff, EMPTY_SNAPSHOT } from '../../../shared/state/patch.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { encodePatch } from '../../../shared/update/patch-codec.js';
import { sign, type SigningKey } from '../../../shared/update/signature.js';
import { parseUpdate, signUpdate, UPDATE_KINDS, type UpdateKind } from '../../../shared/update/update.js';
import { withStatus } from '../edits.js';
import { killAt } from './kill.js';
import { observe } from './observe.js';
import { type Offer, publishAlpha, RoguePublisher } from './rogue-publisher.js';
import { type Outcome, type RunScenario, scenario, scenarioBuilder } from './scenario.js';

// Scenarios in which a feed serves a damaged or dishonest update, and the client must keep its installed state.

/** Declares a scenario whose client has installed epoch 2, which revokes CA X, and is then offered an update. */
const attack = scenarioBuilder(async (world, makeOffer: (rogue: RoguePublisher) => Offer) => {
  await publishAlpha(world);
  await publishAlpha(world, [world.files.crossA]);
  await world.sync('alpha');
  const rogue = new RoguePublisher(world);
  return rogue.present(makeOffer(rogue));
});

const VALID_UPDATE: Record<UpdateKind, (rogue: RoguePublisher) => Offer<Buffer>> = {
  checkpoint: (rogue) => rogue.checkpoint(rogue.next()),
  delta: (rogue) => rogue.transition(rogue.next()),
  range: (rogue) => rogue.transition(rogue.next(rogue.next())),
};

/** Signs an update of the given kind, even if that kind or the patch is wrong for the state `to`. */
function signAs(
  { honest: from, key }: RoguePublisher,
  kind: UpdateKind,
  to: ClosureState,
  patch = diff(from.snapshot, to.snapshot),
): Offer<Buffer> {
  const content = signUpdate({ kind, view: 'alpha', from, to }, encodePatch(from.snapshot, patch), key);
  return { from: from.epoch, to, content };
}

/** Replaces an offer's signature with one that `key` makes in the signature context of checkpoints. */
function resignAsCheckpoint(offer: Offer<Buffer>, key: SigningKey): Offer {
  const { message } = parseUpdate(offer.content);
  offer.content.set(sign('checkpoint', message, key), message.length);
  return offer;
}

/** Returns a state in which CA X is good again. `generation` is the generation of its status record. */
function unrevoked(rogue: RoguePublisher, epoch: number, generation = epoch): ClosureState {
  const { id } = rogue.world.pki.certificates.crossA;
  return rogue.forge(
    { epoch },
    withStatus(rogue.honest.snapshot, id, { generation, value: { kind: 'good' } }),
  );
}

const anotherKey = (): SigningKey => readSigningKey(generatePublisherKey().privateKey);

/** Returns a scenario for each field of an update, in which one bit of that field is flipped. */
function bitFlips(kind: UpdateKind): RunScenario[] {
  type Locate = (bytes: Buffer, update: ReturnType<typeof parseUpdate>) => number;
  const flip = (
    name: string,
    field: string,
    locate: Locate,
    expected: Outcome = 'bad-signature',
  ): RunScenario =>
    attack(`flip-${kind}-${name}`, expected, `one bit of a ${kind}'s ${field} is flipped`, (rogue) => {
      const offer = VALID_UPDATE[kind](rogue);
      offer.content[locate(offer.content, parseUpdate(offer.content))]! ^= 2;
      return offer;
    });
  const predecessor = flip('predecessor', 'predecessor', (bytes, { from }) =>
    bytes.indexOf(from!.stateId, 'hex'),
  );
  return [
    flip('header', 'header', () => 4, 'malformed-update'),
    flip('view', 'view name', (bytes) => bytes.indexOf('alpha'), 'wrong-view'),
    flip(
      'config',
      'configuration digest',
      (bytes, { config }) => bytes.indexOf(config, 'hex'),
      'wrong-publisher',
    ),
    flip('numbers', 'epoch numbers', (bytes, { to }) => bytes.indexOf(to.recordsRoot, 'hex') - 1),
    flip('roots', 'Merkle roots', (bytes, { to }) => bytes.indexOf(to.topologyRoot, 'hex')),
    flip('state-id', 'state ID', (bytes, { to }) => bytes.indexOf(to.stateId, 'hex')),
    flip('digest', 'payload digest', (bytes, { payloadDigest }) => bytes.indexOf(payloadDigest, 'hex')),
    flip('signature', 'signature', (_, { message }) => message.length + 100),
    flip('payload', 'payload', (bytes) => bytes.length - 1),
    ...(kind === 'checkpoint' ? [] : [predecessor]),
  ];
}

function* oversizedBody(): Generator<Buffer> {
  const megabyte = Buffer.alloc(1024 * 1024);
  for (let sent = 0; sent < 2 * LIMITS.updateBytes; sent += megabyte.length) yield megabyte;
}

export const UPDATE_PLANE: readonly RunScenario[] = [
  ...UPDATE_KINDS.flatMap(bitFlips),
  scenario(
    'flip-root-certificate',
    'root-mismatch',
    'a root certificate has one bit flipped',
    async (world) => {
      await publishAlpha(world);
      const rogue = new RoguePublisher(world);
      const { rootA } = world.pki.certificates;
      const roots = encodeRoots([rootA.der.with(-1, rootA.der.at(-1)! ^ 1)]);
      return rogue.present({ ...rogue.checkpoint(rogue.honest), roots });
    },
  ),

  attack('another-key', 'wrong-publisher', 'another publisher signs the next epoch', (rogue) =>
    rogue.checkpoint(rogue.next(), anotherKey()),
  ),
  attack('impersonation', 'bad-signature', 'an update names the pinned key, but another key signs', (rogue) =>
    resignAsCheckpoint(VALID_UPDATE.checkpoint(rogue), anotherKey()),
  ),
  attack('another-view', 'wrong-view', "the feed serves another view's checkpoint", (rogue) =>
    rogue.checkpoint({ ...rogue.next(), view: 'beta' }),
  ),
  attack('range-as-delta', 'bad-signature', 'a signed range is relabelled as a delta', (rogue) => {
    const offer = signAs(rogue, 'range', rogue.next());
    offer.content[5] = UPDATE_KINDS.indexOf('delta');
    return offer;
  }),
  attack('delta-as-checkpoint', 'malformed-update', 'a delta is served as the checkpoint', (rogue) => ({
    ...VALID_UPDATE.delta(rogue),
    from: undefined,
  })),
  attack('wrong-context', 'bad-signature', "a delta is signed with a checkpoint's context string", (rogue) =>
    resignAsCheckpoint(VALID_UPDATE.delta(rogue), rogue.key),
  ),

  attack('skipped-epoch', 'skipped-epoch', 'a delta goes from epoch 2 to epoch 4', (rogue) =>
    signAs(rogue, 'delta', rogue.forge({ epoch: 4 })),
  ),
  attack('wrong-predecessor', 'wrong-predecessor', 'a range starts from the wrong epoch', (rogue) => {
    const start = rogue.next();
    return { ...rogue.transition(rogue.next(rogue.next(start)), start), from: rogue.honest.epoch };
  }),
  attack('rollback', 'rollback', 'the feed goes back to an epoch before a revocation', (rogue) =>
    rogue.checkpoint(unrevoked(rogue, 1)),
  ),
  attack('rollback-behind-head', 'rollback', 'the head names a new epoch, but its file is old', (rogue) => ({
    ...rogue.checkpoint(unrevoked(rogue, 1)),
    to: rogue.next(),
  })),
  attack('range-missing-record', 'root-mismatch', 'a range leaves out a changed record', (rogue) =>
    signAs(rogue, 'range', unrevoked(rogue, 4), diff(EMPTY_SNAPSHOT, EMPTY_SNAPSHOT)),
  ),
  attack('range-falling-generation', 'generation-order', "a range lowers a record's generation", (rogue) =>
    rogue.transition(unrevoked(rogue, 4, 1)),
  ),
  attack(
    'checkpoint-falling-generation',
    'generation-order',
    "a checkpoint lowers a record's generation",
    (rogue) => rogue.checkpoint(unrevoked(rogue, 4, 1)),
  ),
  attack(
    'topology-without-version',
    'topology-version',
    'a delta removes a CA without raising the topology version',
    (rogue) => {
      const { snapshot } = rogue.honest;
      const certificates = snapshot.certificates.with(
        new Map([[rogue.world.pki.certificates.issuing.id, null]]),
      );
      return rogue.transition(rogue.forge({ epoch: 3 }, { ...snapshot, certificates }));
    },
  ),
  attack(
    'version-without-topology',
    'topology-version',
    'a delta raises the topology version without changing the topology',
    (rogue) => rogue.transition(rogue.forge({ epoch: 3, topologyVersion: 2 })),
  ),
  attack('forked-epoch', 'fork', 'a second, different state is signed for the installed epoch', (rogue) =>
    rogue.checkpoint(unrevoked(rogue, 2)),
  ),
  attack('forked-history', 'fork', 'a delta builds on a different state of the installed epoch', (rogue) => {
    const fork = unrevoked(rogue, 2);
    return rogue.transition(rogue.next(fork), fork);
  }),

  attack('endless-download', 'too-large', "the checkpoint's download exceeds the size limit", (rogue) => ({
    to: rogue.next(),
    content: (response) => void Readable.from(oversizedBody()).pipe(response),
  })),
  attack('stalled-download', 'no-connection', "the checkpoint's download stalls after 4 bytes", (rogue) => ({
    to: rogue.next(),
    content: (response) => void response.write('LRP+'),
    timeout: 300,
  })),
  scenario('killed-during-write', 'killed', 'sync is killed while it writes the state', async (world) => {
    const state = world.stateFolder('alpha');
    await publishAlpha(world);
    await world.sync('alpha');
    await publishAlpha(world);
    let killed = false;
    const observed = await observe(state, async () => {
      // The first change that sync makes to the disk is its lock, and the second is the new state.
      killed = await killAt(2, ['sync', '--feed', world.feed, '--state', state]);
      await openState(state);
    });
    return killed && observed.outcome === 'accepted'
      ? { ...observed, outcome: 'killed', message: 'the previous state is intact and still opens' }
      : observed;
  }),
];
