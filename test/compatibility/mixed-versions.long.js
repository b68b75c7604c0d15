import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { certify } from '#certs/mint.js';
import { commandIn, lrplusJson, needing, ROOT, run, startCommand } from '../helpers/run.js';
import { bySerial, changeset } from '../helpers/sources.js';
import { newWorld, until } from '../helpers/world.js';
import { actionsOn, copyOfFixture, filesIn, firstSync } from './format-2.js';
import { buildRelease, importFrom, recordOf, RELEASES, surfaceOf } from './releases.js';

const CASES = ['hint', 'catalog', 'derived'].flatMap((mode) => [{ mode }, { mode, early: true }]);

/** Connects in every mode and protocol. Returns the distinct results: the accepted root, or the reason for refusing. */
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

/** Returns the publisher, origin and client of the build in `root`, all working in the folder of `world`. */
function versionOf(t, world, root) {
  const options = { cwd: world.folder, command: commandIn(root) };
  const cli = async (line) => (await lrplusJson(line.split(' '), options)).json;
  const views =
    '--view alpha=pki/roots/alpha.pem --view both=pki/roots/both.pem --certs pki/intermediates.pem';
  const feed = '--feed feed --publisher publisher.pub';
  const publishAll = (more = '', key = 'publisher') =>
    cli(`publish --key ${key}.key --feed feed ${views}${more}`);
  return {
    cli,
    publishAll,
    publish: async (more, key) => (await publishAll(more, key)).views,
    delegate: (key) => cli(`delegate --key publisher.key --to ${world.key(key).publicKey} --feed feed`),
    sync: (view, state, more = '') => cli(`sync ${feed} --view ${view} --state ${state}${more}`),
    serve: () =>
      startCommand(
        t,
        `serve --key pki/leaf.key --cert pki/leaf.pem pki/intermediates.pem ${feed} --port 0`.split(' '),
        options,
      ),
    visit: async (port, state) => visitEveryWay(await importFrom(root, './client'), port, world.path(state)),
  };
}

/** Has an origin read the feed again, and waits until it has an epoch of the view "both". */
function refresh(origin, epoch) {
  origin.child.kill('SIGHUP');
  return until(() => origin.events.some((event) => event.epoch === epoch && event.view === 'both'));
}

/** Goes through a CA revocation with the publisher and origin of one build, and the clients of the other. */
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
    "the client's build also serves from that feed",
  );
}

/** The cases for the release that writes format 1, and has no intermediates, leaf status or delegations. */
async function testFormat1(t, setUp) {
  await t.test('installed intermediates, mixed with its publisher, origin and client', async (t) => {
    const { today, released } = await setUp(t);
    await released.publish();
    t.match(await today.sync('both', 'both', ' --intermediates'), {
      message: /too old to carry intermediates/,
    });
    await today.publish();
    t.has(await today.sync('both', 'both', ' --intermediates'), { epoch: 2, intermediates: 4 });
    const { port } = await released.serve();
    t.equal(await today.visit(port, 'both'), 'Root A', 'its origin ignores the leaf-only ALPN token');
    await today.publish();
    t.has(await released.sync('both', 'both'), { epoch: 3 });
    for (const client of [released, today]) t.equal(await client.visit(port, 'both'), 'Root A');
  });

  await t.test('its client refuses a delegated key', async (t) => {
    const { today, released } = await setUp(t);
    await released.publish();
    await today.publish();
    await released.sync('both', 'both');
    await today.delegate('signer');
    t.has(await released.sync('both', 'both'), { via: 'none' });
    await today.publish('', 'signer');
    t.has(await released.sync('both', 'both'), { reason: 'bad-signature' });
    t.has(await today.sync('both', 'both'), { via: 'delta', delegation: 1 });
  });

  await t.test('its client and origin ignore leaf status', async (t) => {
    const { today, released } = await setUp(t);
    await today.publish(' --leaf-status pki/leaf.pem');
    await released.sync('both', 'both');
    const { port } = await released.serve();
    t.equal(await released.visit(port, 'both'), 'Root A');
    t.has(await today.sync('both', 'both'), { via: 'none', leafStatus: { files: 2 } });
    t.same([await today.visit(port, 'both'), await released.visit(port, 'both')], ['leaf-revoked', 'Root A']);
    await today.publish();
    t.has(await released.sync('both', 'both'), { epoch: 2 });
    t.equal(await today.visit(port, 'both'), 'leaf-revoked', 'its sync does not turn the check off');
  });

  await t.test(
    "its revocations stay in their views, and reach a view that today's publisher adds",
    async (t) => {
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
      t.match(warnings, {
        length: 2,
        0: /each view keeps its own/,
        1: /view "both" is missing 1 revocation/,
      });
      t.same(
        (await today.publishAll(' --revoked onecrl.json --view added=pki/roots/both.pem')).warnings,
        [],
        'the warnings are not repeated',
      );
      t.has(
        await released.publishAll(),
        { reason: 'bad-input' },
        'its publisher refuses the upgraded feed, so it cannot drop revocations',
      );
      t.has(await released.sync('added', 'added'), { epoch: 2 });
    },
  );
}

/** Goes through intermediates, leaf status and delegations, with each role played by the given build. */
async function useEveryFeature(t, world, { publisher, server, client }) {
  const otherLeaf = await certify(world.pki.server, world.pki.issuer, { hosts: ['localhost'] });
  world.write('other-leaf.pem', otherLeaf.toPem());
  await publisher.delegate('signer');
  await publisher.publish(' --leaf-status other-leaf.pem', 'signer');
  const origin = await server.serve();
  t.has(await client.sync('both', 'both', ' --intermediates'), {
    epoch: 1,
    delegation: 1,
    intermediates: 4,
    leafStatus: { files: 2 },
  });
  t.equal(await client.visit(origin.port, 'both'), 'Root A');
  const connections = () => origin.events.filter(({ event }) => event === 'connection');
  await until(() => connections().length === 2 * CASES.length);
  t.same(
    [...new Set(connections().map(({ mode, leafOnly }) => `${mode} ${leafOnly}`))].sort(),
    ['catalog true', 'hint true', 'ordinary false'],
    'the origin sends the leaf alone to every client that speaks LR+',
  );

  await publisher.delegate('next');
  await publisher.publish(' --revoked pki/cross-a.pem', 'next');
  await refresh(origin, 2);
  t.has(await client.sync('both', 'both'), { epoch: 2, delegation: 2, intermediates: 4 });
  t.equal(await client.visit(origin.port, 'both'), 'Root B', 'after a new signing key revokes a CA');

  await publisher.publish(' --leaf-status pki/leaf.pem', 'next');
  await refresh(origin, 3);
  await until(() => origin.events.some(({ event }) => event === 'leaf-revoked'));
  t.has(await client.sync('both', 'both'), { epoch: 3, via: 'delta' });
  t.equal(await client.visit(origin.port, 'both'), 'leaf-revoked');
}

/** The days and options of the runs that continue the format-2 fixture. `file` gives a path in the copy. */
function laterRuns(file) {
  const certs = [file('cas.pem'), file('unseen-ca.pem')];
  const views = ['main', 'other', 'added'];
  return [
    { day: 5 },
    { day: 5.5, sources: 'sources-day-1', leafStatus: [file('leaves/crl-good.pem')] },
    { day: 6, sources: 'sources-day-6', certs, views },
    { day: 7, sources: 'sources-day-6', certs, views, lift: [file('leaves/crl-held.pem')] },
    { day: 8, certs, views, revoked: [`added=${file('roots.pem')}`], retire: ['leaf-crlite'] },
    { day: 9, views: ['main'], lift: [file('unseen-ca.pem')], retire: ['leaf-crlite', 'ccadb'] },
    { day: 10, views, sources: 'sources-day-6' },
    { day: 30, certs, views },
    { day: 31, certs, views },
  ];
}

/** Continues the format-2 fixture with `builds` taking turns. Returns what a user can observe after each run. */
async function continueFixture(t, builds) {
  const folder = copyOfFixture(t);
  const actions = builds.map((api) => actionsOn(folder, api));
  const { file } = actions[0];
  const observed = [];
  for (const [turn, { day, ...options }] of laterRuns(file).entries()) {
    const writer = actions[turn % actions.length];
    const reader = actions[(turn + 1) % actions.length];
    const { views, warnings } = await writer.publish(day, options);
    const syncs = [
      await reader.sync('state', day),
      await writer.sync('strict-state', day),
      await reader.sync('other-state', day, firstSync('other')),
    ];
    observed.push({
      day,
      stateIds: Object.values(views).map(({ stateId }) => stateId),
      warnings: warnings.length,
      syncs: syncs.map(({ epoch, via, stateId, delegation, intermediates, leafStatus, warnings }) => ({
        epoch,
        via,
        stateId,
        delegation,
        intermediates,
        leafStatus,
        warnings: warnings.length,
      })),
      verdicts: await writer.verdicts('state', day),
      files: filesIn(folder),
    });
  }
  return observed;
}

/** The cases for a release that has intermediates, leaf status, delegations and format 2. */
async function testSinceFormat2(t, setUp, built) {
  for (const role of ['publisher', 'server', 'client']) {
    for (const [one, others] of [
      ['today', 'released'],
      ['released', 'today'],
    ]) {
      await t.test(
        `intermediates, leaf status and delegations, with only the ${role} from "${one}"`,
        async (t) => {
          const { world, ...builds } = await setUp(t);
          const rest = builds[others];
          await useEveryFeature(t, world, {
            publisher: rest,
            server: rest,
            client: rest,
            [role]: builds[one],
          });
        },
      );
    }
  }

  await t.test(
    'two builds that take turns leave the same feed and state folders as the release alone',
    async (t) => {
      const apiOf = async (root) => ({
        ...(await importFrom(root, './client')),
        ...(await importFrom(root, './publisher')),
      });
      const released = await apiOf(built);
      const today = await apiOf(ROOT);
      const expected = await continueFixture(t, [released]);
      t.strictSame(await continueFixture(t, [today]), expected, "today's build alone");
      t.strictSame(await continueFixture(t, [today, released]), expected, "today's build first");
      t.strictSame(await continueFixture(t, [released, today]), expected, 'the release first');
    },
  );

  await t.test('each publisher keeps what the other revoked, in one view or in all', async (t) => {
    const { world, today, released } = await setUp(t);
    const revokedIn = ({ views }) => ['alpha', 'both', 'added'].map((view) => views[view].contextsRevoked);
    const added = ' --view added=pki/roots/both.pem';
    world.write('onecrl.json', changeset([bySerial(world.pki.certificates.crossB)], 1));
    await released.publish(' --revoked alpha=pki/cross-a.pem --revoked onecrl.json');
    const first = await today.publishAll(` --revoked onecrl.json${added}`);
    t.same([revokedIn(first), first.warnings], [[2, 2, 2], []]);
    await today.publish(` --revoked added=pki/cross-a.pem --lift alpha=pki/cross-a.pem${added}`);
    const second = await released.publishAll(` --revoked onecrl.json${added}`);
    t.same([revokedIn(second), second.warnings], [[0, 2, 4], []]);
  });
}

for (const commit of RELEASES) {
  const inHistory = (await run('git', ['cat-file', '-e', commit], { cwd: ROOT })).status === 0;

  await t.test(`release ${commit}`, needing(inHistory, `commit ${commit} in git history`), async (t) => {
    const built = await buildRelease(t, commit);
    const setUp = async (t) => {
      const world = await newWorld(t);
      return { world, released: versionOf(t, world, built), today: versionOf(t, world, ROOT) };
    };

    await t.test('its record matches its build', async (t) => {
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
      t.equal(await today.visit(origin.port, 'upgraded'), 'revoked', 'the state folder opens without a sync');

      await today.publish(' --lift pki/cross-a.pem');
      for (const [client, state] of [
        [released, 'away'],
        [today, 'upgraded'],
      ]) {
        t.has(await client.sync('both', state), { epoch: 4, via: 'range' });
        t.equal(await client.visit(origin.port, state), 'Root A');
      }
    });

    await t.test("its client and origin accept today's recovery epoch", async (t) => {
      const { world, today, released } = await setUp(t);
      await released.publish();
      const backup = world.copyOfFeed('backup');
      await released.publish(' --revoked pki/cross-a.pem');
      await released.sync('both', 'both');
      const origin = await released.serve();
      world.restoreFeed(backup);
      const { epoch } = (await today.publish(' --recover')).both;
      await refresh(origin, epoch);
      t.has(await released.sync('both', 'both'), { epoch, via: 'checkpoint' });
      t.equal(await released.visit(origin.port, 'both'), 'Root A');
    });

    if (commit === '18abbf2') await testFormat1(t, setUp);
    else await testSinceFormat2(t, setUp, built);
  });
}
