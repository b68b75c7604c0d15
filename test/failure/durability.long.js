import fs from 'node:fs';
import t from 'tap';
import { openState } from 'lrplus/client';
import { killAt } from '#scripts/lab/inject/kill.js';
import { COMMAND, lrplusJson, run } from '../helpers/run.js';
import { newWorld, verdictIn } from '../helpers/world.js';

async function setUp(t) {
  const world = await newWorld(t);
  const { views, intermediates, crossA } = world.files;
  return {
    world,
    publish: (options) => world.publish({ views: { alpha: views.alpha }, ...options }),
    publishArguments: [
      'publish',
      '--key',
      world.publisher.privateKey,
      '--feed',
      world.feed,
      '--view',
      `alpha=${views.alpha}`,
      '--certs',
      intermediates,
      '--revoked',
      crossA,
      '--leaf-status',
      world.files.leaf,
    ],
    syncArguments: world.syncArguments('alpha'),
  };
}

/** Saves a copy of `folder`, and returns a function that restores it. */
function backUp(world, folder) {
  if (fs.existsSync(folder)) fs.cpSync(folder, world.path('saved'), { recursive: true });
  return () => {
    fs.rmSync(folder, { recursive: true, force: true });
    if (fs.existsSync(world.path('saved'))) fs.cpSync(world.path('saved'), folder, { recursive: true });
  };
}

/** Restores the files and runs the command, killing it one disk write later each time, until it finishes unkilled. */
async function* killedAtEachStep(words, restore, limit) {
  for (let step = 1; step < limit; step++) {
    restore();
    if (!(await killAt(step, words))) return;
    yield step;
  }
}

const temporaryFiles = (folder) =>
  fs.readdirSync(folder, { recursive: true }).filter((name) => /(^|\/)\./.test(name));

for (const first of [true, false]) {
  t.test(`${first ? 'a first' : 'a later'} sync, killed at each change to the disk`, async (t) => {
    const { world, publish, syncArguments } = await setUp(t);
    const folder = world.stateFolder('alpha');
    await publish({ leafStatus: [world.write('other.txt', 'ab'.repeat(32))] });
    if (!first) await world.sync('alpha');
    await publish({ revoked: [world.files.crossA], leafStatus: [world.files.leaf] });
    const restore = backUp(world, folder);
    const seen = new Set();
    for await (const step of killedAtEachStep(syncArguments, restore, 60)) {
      seen.add(
        await openState(folder).then(
          ({ epoch }) => epoch,
          ({ code }) => code,
        ),
      );
      t.same(
        [(await world.sync('alpha')).warnings, await verdictIn(world, 'alpha'), temporaryFiles(folder)],
        [[], 'revoked', []],
        `step ${step}`,
      );
    }
    t.same([...seen], [first ? 'bad-input' : 1, 2]);
  });

  t.test(`${first ? 'a first' : 'a later'} publish, killed at each change to the disk`, async (t) => {
    const { world, publish, publishArguments } = await setUp(t);
    if (!first) await publish();
    const restore = backUp(world, world.feed);
    const seen = new Set();
    for await (const step of killedAtEachStep(publishArguments, restore, 90)) {
      fs.rmSync(world.stateFolder('alpha'), { recursive: true, force: true });
      const verdict = await verdictIn(world, 'alpha').catch(({ code }) => code);
      seen.add(verdict);
      await publish();
      const after = await verdictIn(world, 'alpha');
      t.ok(
        (after === 'revoked' || verdict !== 'revoked') && temporaryFiles(world.feed).length === 0,
        `step ${step}: the next run neither forks the feed nor undoes a published revocation`,
      );
    }
    t.same([...seen], [first ? 'bad-input' : 'accepted', 'revoked']);
  });
}

t.test('delegate, killed at each change to the disk', async (t) => {
  const { world, publish } = await setUp(t);
  const old = world.publisher;
  const next = world.key('next');
  await publish();
  const words = ['delegate', '--key', old.privateKey, '--to', next.publicKey, '--feed', world.feed];
  const restore = backUp(world, world.feed);
  const seen = new Set();
  for await (const step of killedAtEachStep(words, restore, 40)) {
    fs.rmSync(world.stateFolder('alpha'), { recursive: true, force: true });
    t.equal(await verdictIn(world, 'alpha'), 'accepted');
    const works = [];
    for (const { privateKey: key } of [old, next])
      works.push(
        await publish({ key, revoked: [world.files.crossA] }).then(
          () => true,
          () => false,
        ),
      );
    seen.add(works.join());
    t.same([await verdictIn(world, 'alpha'), temporaryFiles(world.feed)], ['revoked', []], `step ${step}`);
  }
  t.same([...seen], ['true,false', 'false,true'], 'exactly one key signs: the old, or the new');
});

t.test('a write that fails leaves the old state', async (t) => {
  const { world, publish, publishArguments, syncArguments } = await setUp(t);
  // A file size limit fails a write halfway, as a full disk does, and needs no privileges.
  const runWithFullDisk = (words) =>
    run('sh', ['-c', 'ulimit -f 2; exec "$@"', 'sh', process.execPath, COMMAND, ...words]);
  await publish();
  await world.sync('alpha');
  t.match(await runWithFullDisk(publishArguments), { status: 2, stderr: /cannot write .*checkpoint/ });
  t.equal((await world.sync('alpha')).via, 'none');
  await publish();
  t.match(await runWithFullDisk(syncArguments), { status: 2, stderr: /cannot write .*state\.lrp/ });
  t.same([(await openState(world.stateFolder('alpha'))).epoch, temporaryFiles(world.folder)], [1, []]);
});

t.test('concurrent runs of publish, and of sync, wait for each other', async (t) => {
  const { publishArguments, syncArguments } = await setUp(t);
  const atOnce = async (words) =>
    (await Promise.all([1, 2, 3, 4].map(() => lrplusJson(words)))).map(({ json }) => json);
  t.same(
    (await atOnce(publishArguments)).map(({ views }) => views.alpha.epoch).sort((a, b) => a - b),
    [1, 2, 3, 4],
  );
  t.same((await atOnce(syncArguments)).map(({ via, epoch }) => `${via} ${epoch}`).sort(), [
    'checkpoint 4',
    'none 4',
    'none 4',
    'none 4',
  ]);
});
