import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { commandIn, lrplusJson, needing, ROOT, run, startVerb } from '../helpers/run.js';
import { bySerial, changeset } from '../helpers/sources.js';
import { newWorld, until } from '../helpers/world.js';
import { buildRelease, importFrom, recordOf, RELEASES, surfaceOf } from './releases.js';

const CASES = ['hint', 'catalog', 'derived'].flatMap((mode) => [{ mode }, { mode, early: true }]);

/** The root that a client arrives at, or its reason to refuse. Every mode and protocol must agree on it. */
async function visitEveryWay({ connect, connectHttp2, openState }, port, folder) {
  const overRaw = async (options) => {
    const socket = await connect({ host: '127.0.0.1', port, ...options });
    socket.write('GET / HTTP/1.0\r\n\r\n');
    return [await text(socket), socket.lrplus];
  };
  const overHttp2 = async (options) => {
    const session = await connectHttp2(`https://127.0.0.1:${port}`, options);
    return [await text(session.request()).finally(() => session.close()), session.lrplus];
  };
  const state = await openState(folder);
  const results = new Set();
  for (const options of CASES) {
    for (const visit of [overRaw, overHttp2]) {
      const result = await visit({ state, ...options }).then(
        ([page, { mode, lineage }]) =>
          page.includes('lrplus origin') && mode === options.mode && lineage.at(-1),
        (error) => error.code,
      );
      results.add(result);
    }
  }
  return [...results].join();
}

/** One build's publisher, origin and client, in a world's folder. */
function versionOf(t, world, root) {
  const options = { cwd: world.folder, command: commandIn(root) };
  const cli = async (line) => (await lrplusJson(line.split(' '), options)).json;
  const views =
    '--view alpha=pki/roots/alpha.pem --view both=pki/roots/both.pem --certs pki/intermediates.pem';
  const feed = '--feed feed --publisher publisher.pub';
  const publishAll = (more = '') => cli(`publish --key publisher.key --feed feed ${views}${more}`);
  return {
    cli,
    publishAll,
    publish: async (more) => (await publishAll(more)).views,
    sync: (view, state, more = '') => cli(`sync ${feed} --view ${view} --state ${state}${more}`),
    serve: () =>
      startVerb(
        t,
        `serve --key pki/leaf.key --cert pki/leaf.pem pki/intermediates.pem ${feed} --port 0`.split(' '),
        options,
      ),
    visit: async (port, state) => visitEveryWay(await importFrom(root, './client'), port, world.path(state)),
  };
}

/** The publisher and the origin are of one version and the clients of the other, through a revocation. */
async function serveTheOther(t, server, client) {
  await server.publish();
  const origin = await server.serve();
  for (const view of ['alpha', 'both']) {
    t.has(await client.sync(view, view), { epoch: 1, via: 'checkpoint' });
    t.equal(await client.visit(origin.port, view), 'Root A', view);
  }
  await client.sync('alpha', 'away');

  await server.publish(' --revoked pki/cross-a.pem');
  origin.child.kill('SIGHUP');
  await until(() => origin.events.some(({ event }) => event === 'lineage-switched'));
  for (const [view, result] of [
    ['alpha', 'revoked'],
    ['both', 'Root B'],
  ]) {
    t.has(await client.sync(view, view), { epoch: 2, via: 'delta' });
    t.equal(await client.visit(origin.port, view), result, `${view}, after the revocation`);
  }
  await server.publish();
  t.has(await client.sync('alpha', 'away'), { epoch: 3, via: 'range' });
  t.equal(
    await client.visit((await client.serve()).port, 'both'),
    'Root B',
    "its origin follows the other's feed",
  );
}

for (const commit of RELEASES) {
  const inHistory = (await run('git', ['cat-file', '-e', commit], { cwd: ROOT })).status === 0;

  await t.test(`release ${commit}`, needing(inHistory, `commit ${commit} in git history`), async (t) => {
    const built = await buildRelease(t, commit);
    const setUp = async (t) => {
      const world = await newWorld(t);
      return { world, released: versionOf(t, world, built), today: versionOf(t, world, ROOT) };
    };

    await t.test('its record is what it really offers', async (t) => {
      t.equal(String(await surfaceOf(t, built)), fs.readFileSync(recordOf(commit), 'utf8'));
    });

    await t.test("its client, against today's origin and feed", async (t) => {
      const { today, released } = await setUp(t);
      await serveTheOther(t, today, released);
    });

    await t.test("today's client, against its origin and feed", async (t) => {
      const { today, released } = await setUp(t);
      await serveTheOther(t, released, today);
    });

    await t.test("today's publisher continues its feed, and today's client its state folder", async (t) => {
      const { world, today, released } = await setUp(t);
      const { crossB, bridge } = world.pki.certificates;
      world.write(
        'policy.json',
        JSON.stringify({ denyEdges: [{ child: crossB.fingerprint, parent: bridge.fingerprint }] }),
      );
      await released.publish();
      await released.sync('both', 'away');
      const before = await released.publish(' --revoked pki/cross-a.pem --policy policy.json');
      for (const state of ['kept', 'upgraded']) await released.sync('both', state);
      const origin = await released.serve();

      t.has(
        (await today.publish()).both,
        { epoch: 3, profileId: before.both.profileId, contextsRevoked: 2, changes: { records: 0 } },
        'the revocation and the policy stay, without their files',
      );
      t.has(await released.sync('both', 'kept'), { epoch: 3, via: 'delta' });
      t.equal(await released.visit(origin.port, 'kept'), 'revoked');
      t.equal(await today.visit(origin.port, 'upgraded'), 'revoked', 'the folder opens as it is');

      await today.publish(' --lift pki/cross-a.pem');
      for (const [client, state] of [
        [released, 'away'],
        [today, 'upgraded'],
      ]) {
        t.has(await client.sync('both', state), { epoch: 4, via: 'range' });
        t.equal(await client.visit(origin.port, state), 'Root A');
      }
    });

    await t.test('installed intermediates, among its publisher, origin and client', async (t) => {
      const { today, released } = await setUp(t);
      await released.publish();
      t.match(await today.sync('both', 'both', ' --intermediates'), {
        message: /too old to carry intermediates/,
      });
      await today.publish();
      t.has(await today.sync('both', 'both', ' --intermediates'), { epoch: 2, intermediates: 4 });
      const { port } = await released.serve();
      t.equal(await today.visit(port, 'both'), 'Root A', 'its origin ignores the token');
      await today.publish();
      t.has(await released.sync('both', 'both'), { epoch: 3 });
      for (const client of [released, today]) t.equal(await client.visit(port, 'both'), 'Root A');
    });

    await t.test(
      'its client and origin take a recovery, and its client refuses a delegated key',
      async (t) => {
        const { world, today, released } = await setUp(t);
        await released.publish();
        const backup = world.copyOfFeed('backup');
        await released.publish(' --revoked pki/cross-a.pem');
        await released.sync('both', 'both');
        const origin = await released.serve();
        world.restoreFeed(backup);
        const { epoch } = (await today.publish(' --recover')).both;
        origin.child.kill('SIGHUP');
        await until(() => origin.events.some((event) => event.epoch === epoch && event.view === 'both'));
        t.has(await released.sync('both', 'both'), { epoch, via: 'checkpoint' });
        t.equal(await released.visit(origin.port, 'both'), 'Root A');

        world.key('signer');
        await today.cli('delegate --key publisher.key --to signer.pub --feed feed');
        t.has(await released.sync('both', 'both'), { via: 'none' });
        await today.cli(
          'publish --key signer.key --feed feed --view both=pki/roots/both.pem --certs pki/intermediates.pem',
        );
        t.has(await released.sync('both', 'both'), { reason: 'bad-signature' });
        t.has(await today.sync('both', 'both'), { via: 'delta', delegation: 1 });
      },
    );

    await t.test('leaf status, which its client and origin pass over', async (t) => {
      const { today, released } = await setUp(t);
      await today.publish(' --leaf-status pki/leaf.pem');
      await released.sync('both', 'both');
      const { port } = await released.serve();
      t.equal(await released.visit(port, 'both'), 'Root A');
      t.has(await today.sync('both', 'both'), { via: 'none', leafStatus: { files: 2 } });
      t.same(
        [await today.visit(port, 'both'), await released.visit(port, 'both')],
        ['leaf-revoked', 'Root A'],
      );
      await today.publish();
      t.has(await released.sync('both', 'both'), { epoch: 2 });
      t.equal(await today.visit(port, 'both'), 'leaf-revoked', 'its sync does not turn the check off');
    });

    await t.test('what it gave one view stays there, and reaches a view that is added today', async (t) => {
      const { world, today, released } = await setUp(t);
      world.write('onecrl.json', changeset([bySerial(world.pki.certificates.crossB)], 1));
      await released.publish(' --revoked alpha=pki/cross-a.pem --revoked onecrl.json');
      const { views, warnings } = await today.publishAll(
        ' --revoked onecrl.json --view added=pki/roots/both.pem',
      );
      t.same(
        ['alpha', 'both', 'added'].map((view) => views[view].contextsRevoked),
        [2, 2, 4],
      );
      t.same([views.alpha.changes.records, views.both.changes.records], [0, 0]);
      t.match(warnings, { length: 2, 0: /It is assumed/, 1: /view "both" lacks 1 revocation/ });
      t.same(
        (await today.publishAll(' --revoked onecrl.json --view added=pki/roots/both.pem')).warnings,
        [],
        'which is said once',
      );
      t.has(
        await released.publishAll(),
        { reason: 'bad-input' },
        'its publisher cannot go on, and so forget',
      );
      t.has(await released.sync('added', 'added'), { epoch: 2 });
    });
  });
}
