import fs from 'node:fs';
import t from 'tap';
import { dial, ECHO, newWorld, outcome, verdictIn } from '../helpers/world.js';
import { DAY, NOW } from '../helpers/x509.js';

const day = (n) => new Date(NOW + n * DAY);

async function setUp(t) {
  const world = await newWorld(t);
  const { alpha, both } = world.files.views;
  const publish = (options) => world.publish({ views: { alpha, both }, ...options });
  await publish();
  const files = (pattern) =>
    fs
      .readdirSync(world.feed, { recursive: true })
      .flatMap((name) => (pattern.test(name) ? world.path('feed', name) : []));
  return { world, publish, files, ...world.files.views };
}

t.test('clients accept a recovery, whatever the lost epochs held', async (t) => {
  const { world, publish, alpha, beta, both } = await setUp(t);
  const backup = world.copyOfFeed('backup');
  const running = await world.origin(ECHO);
  const clients = [await world.client('both', { name: 'at-backup' })];
  const policy = world.write('policy.json', '{"compilerVersion":2}');
  const lost = [
    { revoked: [world.files.crossB] },
    { views: { both: beta } },
    { policy },
    { recover: true },
    { views: { both, added: alpha } },
  ];
  for (const [i, options] of lost.entries()) {
    await publish(options);
    clients.push(await world.client('both', { name: `lost-${i}` }));
  }
  await Promise.all([running.origin.refresh(), world.sync('alpha'), world.sync('added')]);
  world.restoreFeed(backup);
  await publish();
  await t.rejects(world.sync('both', 'lost-0'), { code: 'fork', message: /publish --recover/ });
  await t.rejects(world.sync('both', 'lost-4'), { code: 'rollback', message: /publish --recover/ });

  const { warnings } = await publish({ views: { both }, recover: true });
  t.match(warnings[0], /from after the backup are lost, and must be given again/);
  await running.origin.refresh();
  const restarted = await world.origin(ECHO);
  t.equal(
    await outcome(dial(restarted.port, clients[0])),
    'accepted',
    'a client that has not synced is still served',
  );
  for (const state of clients) {
    t.has(await state.sync({ feed: world.feed }), { via: 'checkpoint' });
    for (const { port } of [running, restarted]) t.equal(await outcome(dial(port, state)), 'accepted');
  }
  t.same(
    (await publish({ views: { alpha, both, added: alpha }, revoked: [world.files.crossA] })).warnings,
    [],
  );
  t.has(await clients[1].sync({ feed: world.feed }), { via: 'delta' });
  t.same(
    [await verdictIn(world, 'alpha'), await verdictIn(world, 'added')],
    ['revoked', 'revoked'],
    'clients of the other views also recover',
  );
});

t.test('a view whose folder is gone stops the run', async (t) => {
  const { world, publish, alpha } = await setUp(t);
  await publish({ revoked: [world.files.crossA, world.files.crossB] });
  await world.sync('both');
  fs.rmSync(world.path('feed/both'), { recursive: true });
  for (const options of [{}, { force: true }, { views: { alpha } }])
    await t.rejects(publish(options), {
      code: 'state-damaged',
      message: /index lists view "both".*--recover/,
    });
  const dropped = await publish({ views: { alpha }, force: true });
  t.has([dropped.views.alpha.epoch, dropped.warnings.length], [3, 1]);
  t.same((await publish({ views: { alpha } })).warnings, []);
  await publish();
  t.equal(
    await verdictIn(world, 'both'),
    'revoked',
    "the view returns with an epoch above its clients', and keeps its revocations",
  );
});

t.test('the error for each kind of damage names --recover, which continues from what is left', async (t) => {
  const garble = (file) => fs.writeFileSync(file, 'garbled');
  for (const [pattern, damage, verdict, warning] of [
    [/alpha.ledger/, fs.rmSync, 'revoked'],
    [/alpha.ledger/, garble, 'revoked'],
    [/alpha.checkpoint/, garble, 'revoked'],
    [/_memory/, fs.rmSync, 'accepted', /forgotten EVERY revocation/],
    [/_memory/, garble, 'accepted', /set aside.*forgotten EVERY revocation/],
    [/leaves-\w+\.lrp/, garble, 'revoked', /lost 1 file of revoked leaves/],
  ]) {
    const { world, publish, files } = await setUp(t);
    await publish({ revoked: [world.files.crossA], leafStatus: [world.files.leaf] });
    await world.sync('alpha');
    for (const file of files(pattern)) damage(file);
    await t.rejects(publish(), { code: 'state-damaged', message: /--recover/ });
    const { warnings } = await publish({ recover: true });
    t.match(warnings.join(), warning ?? /recovers the feed/);
    await publish();
    t.equal(await verdictIn(world, 'alpha'), verdict, String(pattern));
  }
});

t.test('--recover undoes a run with a wrong clock', async (t) => {
  const { world, publish } = await setUp(t);
  const idle = await world.client('alpha', { name: 'idle' });
  const revoked = [world.write('onecrl.json', '{"data":[]}')];
  const { warnings } = await publish({ at: day(365), revoked });
  t.match(warnings.join(), /issued 36\d days before this one.*--recover.*--at .* is ahead of the clock/);
  t.match((await world.sync('alpha')).warnings, [/--recover/]);
  await t.rejects(publish(), /after the publishing time.*--recover/);
  await publish({ recover: true });
  t.equal(await verdictIn(world, 'alpha'), 'accepted');
  t.equal(await outcome(dial((await world.origin(ECHO)).port, idle)), 'accepted');
  await publish({ at: day(6) });
  t.equal(
    await verdictIn(world, 'alpha', +day(8)),
    'horizon-expired',
    'no source keeps a horizon of that run',
  );

  const { now } = Date;
  t.teardown(() => (Date.now = now));
  Date.now = () => +day(400);
  t.match(
    (await publish({ revoked })).warnings,
    { length: 2, 0: /issued 39\d days before/ },
    'a clock that jumps ahead gets the warning without --at',
  );
});
