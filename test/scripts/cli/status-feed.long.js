import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import t from 'tap';
import { delegate } from 'lrplus/publisher';
import { COMMAND, freePort, lrplus, lrplusJson, run } from '../../helpers/run.js';
import { listening, newWorld } from '../../helpers/world.js';
import { DAY } from '../../helpers/x509.js';

/** Makes a feed with the view `alpha`, a folder that has synced its second epoch, and a backup of its first. */
async function setUp(t) {
  const world = await newWorld(t);
  const state = world.stateFolder('alpha');
  const publish = (options) => world.publish({ views: { alpha: world.files.views.alpha }, ...options });
  await publish();
  const backup = world.copyOfFeed('backup');
  await publish({ revoked: [world.files.crossA] });
  await world.sync('alpha');

  const words = (feed = world.feed, ...more) => ['status', '--state', state, '--feed', feed, ...more];
  async function status(...more) {
    const { status, json } = await lrplusJson(words(...more));
    return `${status} ${json.reason}: ${json.message}`;
  }
  async function delegateTo(name, feed = world.feed) {
    const { publicKey, privateKey } = world.key(name);
    await delegate({ key: world.publisher.privateKey, to: publicKey, feed });
    return privateKey;
  }
  return { world, state, backup, publish, words, status, delegateTo };
}

const MATCHES = /^0 null: the folder matches the feed, and no source expires/;
const headFile = (feed) => path.join(feed, 'alpha/head.json');
const readHead = (feed) => JSON.parse(fs.readFileSync(headFile(feed), 'utf8'));

function editHead(feed, changes) {
  fs.writeFileSync(headFile(feed), JSON.stringify({ ...readHead(feed), ...changes }));
}

function describeFiles(folder) {
  return ['.', ...fs.readdirSync(folder, { recursive: true })].map((name) => {
    const { size, mtimeMs, ctimeMs } = fs.statSync(path.join(folder, name));
    return { name, size, mtimeMs, ctimeMs };
  });
}

/** Serves a feed. `choose(request)` returns the folder that answers a request. */
async function serveFeed(t, choose) {
  const files = [];
  const server = http.createServer((request, response) => {
    const file = path.join(choose(request), request.url.replace(/\?.*/, ''));
    files.push(path.basename(file).replace(/-.*/, ''));
    if (fs.existsSync(file)) response.end(fs.readFileSync(file));
    else response.writeHead(404).end();
  });
  return { url: `http://127.0.0.1:${await listening(t, server)}`, files };
}

t.test('a folder is behind until it syncs, and status downloads only the head and a delta', async (t) => {
  const { world, publish, words, status } = await setUp(t);
  const { url, files } = await serveFeed(t, () => world.feed);
  t.match(await status(url), MATCHES);
  t.same(files.splice(0), ['head.json']);

  await publish();
  t.match(
    await status(url),
    /^1 behind: view "alpha": .*it has epoch 2, and the feed has epoch 3; run "lrplus sync"$/,
  );
  t.same(files, ['head.json', 'delta']);
  t.match(await lrplus(words()), {
    status: 1,
    stdout: /^view "alpha": the folder is behind .*\n\n.*horizon/,
  });

  const later = new Date(Date.now() + 8 * DAY).toISOString();
  const { json } = await lrplusJson(words(url, '--at', later));
  t.same([json.ok, json.reason], [false, 'behind']);
  t.same([...new Set(json.problems.map(({ reason }) => reason))], ['behind', 'horizon-expired']);

  await world.sync('alpha');
  t.match(await status(), MATCHES);
  t.match(await status(url, '--at', later), /^1 horizon-expired/);
});

t.test('a restored feed is out of date, then on another fork, and then recovered', async (t) => {
  const { world, state, backup, publish, words, status } = await setUp(t);
  const before = describeFiles(state);
  world.restoreFeed(backup);
  t.match(
    await status(),
    /^1 rollback: .*the feed is out of date: .*epoch 1, older than the installed epoch 2/,
  );

  for (const epoch of [2, 3, 4]) {
    await publish();
    t.match(await status(), /^1 fork: .*two different states for epoch 2.*--recover/, `at epoch ${epoch}`);
  }
  editHead(world.feed, { updates: [] });
  t.match(await status(), /^1 fork: .*different forks: .*generation/, 'the checkpoint alone shows the fork');

  // Unlike a file's mode, Node's permission model also stops the root user from writing.
  const flag = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const readOnly = await run(process.execPath, [flag, '--allow-fs-read=*', COMMAND, ...words()]);
  t.match(readOnly, { status: 1, stdout: /different forks/ }, 'status needs no permission to write');

  await publish({ recover: true });
  t.match(await status(), /^1 behind: /);
  t.same(describeFiles(state), before, 'the folder is unchanged');
  await world.sync('alpha');
  t.match(await status(), MATCHES);
});

t.test('a fork is found even if the checkpoint is the smallest update and would install', async (t) => {
  const { world, publish, status } = await setUp(t);
  const backup = world.copyOfFeed('second');
  await publish({ horizon: 5 * DAY });
  await world.sync('alpha');
  world.restoreFeed(backup);
  await publish();
  await publish();
  const { updates, checkpointBytes } = readHead(world.feed);
  editHead(world.feed, { updates: updates.map(([from]) => [from, checkpointBytes + 1]) });
  t.match(await status(), /^1 fork: .*two different states for epoch 3/);
});

t.test('a feed that is one epoch older, on another fork, is reported as a fork', async (t) => {
  const { world, backup, publish, status } = await setUp(t);
  await publish();
  await world.sync('alpha');
  await publish({ feed: backup });
  t.match(await status(backup), /^1 fork: .*two different states for epoch 2/);
});

t.test('an old head is asked for again past the cache, as sync does', async (t) => {
  const { world, backup, status } = await setUp(t);
  const { url } = await serveFeed(t, ({ headers }) => (headers['cache-control'] ? world.feed : backup));
  t.match(await status(url), MATCHES);
  t.match(await status((await serveFeed(t, () => backup)).url), /^1 rollback: /);
});

t.test('a folder that lacks a delegation is behind, and a feed that lacks one is out of date', async (t) => {
  const { world, backup, publish, status, delegateTo } = await setUp(t);
  const undelegated = world.copyOfFeed('undelegated');
  const key = await delegateTo('signer');
  const file = path.join(world.feed, readHead(world.feed).nextDelegation);
  t.match(await status(), /^1 behind: .*it lacks delegation 1; run "lrplus sync"/);
  t.match(await status(undelegated, '--publisher', file), /^1 rollback: .*does not announce delegation 1/);

  const incomplete = world.copyOfFeed('incomplete');
  fs.rmSync(path.join(incomplete, path.basename(file)));
  t.match(await status(incomplete), /^2 bad-input: .*has no delegation-1-/);

  await world.sync('alpha');
  t.match(await status(), MATCHES);
  t.match(await status(undelegated), /^1 rollback: .*does not announce delegation 1/);
  await publish({ feed: undelegated });
  t.match(await status(undelegated), /^1 rollback: .*which delegation 1 has replaced/);

  await publish({ key });
  t.match(await status(), /^1 behind: .*epoch 3 under the newer delegation 1/);
  await world.sync('alpha');
  t.match(await status(world.feed, '--publisher', file), MATCHES);

  // A newer delegation resets the rollback floor, so its lower epoch is neither a rollback nor a fork.
  fs.cpSync(file, path.join(backup, path.basename(file)));
  await publish({ feed: backup, key: await delegateTo('next', backup) });
  t.match(
    await status(backup),
    /^1 behind: .*it has epoch 3, and the feed has epoch 2 under the newer delegation 2/,
  );
});

t.test("another publisher's feed is refused as such, whatever its epoch", async (t) => {
  const { world, publish, status } = await setUp(t);
  const feed = world.path('other-feed');
  for (const epoch of [1, 2, 3]) {
    await publish({ feed, key: world.key('other').privateKey });
    t.match(await status(feed), /^1 wrong-publisher: .*other than the pinned/, `at epoch ${epoch}`);
  }
});

t.test('a head or an update that the publisher did not sign proves nothing', async (t) => {
  const { world, publish, status } = await setUp(t);
  const invented = world.copyOfFeed('invented');
  editHead(invented, { epoch: 9 });
  t.match(await status(invented), /^2 bad-input: .*has no alpha\/checkpoint-9-/);
  editHead(invented, { epoch: 2, stateId: 'ab'.repeat(48) });
  t.match(await status(invented), /^2 bad-input: .*has no alpha\/checkpoint-2-abab/);

  await publish();
  for (const name of fs.readdirSync(world.path('feed/alpha')).filter((each) => /^\w+-3-/.test(each))) {
    const bytes = fs.readFileSync(world.path('feed/alpha', name));
    bytes[bytes.length - 1] ^= 1;
    fs.writeFileSync(world.path('feed/alpha', name), bytes);
  }
  t.match(await status(), /^1 bad-signature: the feed's view "alpha" does not verify/);
});

t.test('status exits 2 if the feed cannot be reached or lacks the view', async (t) => {
  const { world, publish, status } = await setUp(t);
  await publish({ feed: world.path('other-views'), views: { beta: world.files.views.beta } });
  t.match(await status(world.path('other-views')), /^2 bad-input: .*has no alpha\/head.json/);
  t.match(await status(world.path('none')), /^2 bad-input: .*check the feed's address/);
  t.match(await status(`http://127.0.0.1:${await freePort()}`), /^2 no-connection: /);
});

t.test('--publisher and --view must be what the folder has pinned', async (t) => {
  const { world, status } = await setUp(t);
  const { feed, publisher } = world;
  t.match(await status(feed, '--publisher', publisher.publicKey, '--view', 'alpha'), MATCHES);
  t.match(
    await status(feed, '--publisher', world.key('other').publicKey),
    /^1 wrong-publisher: .*--publisher/,
  );
  t.match(
    await status(feed, '--view', 'alpha', 'beta'),
    /^1 wrong-view: .*not "beta"; check --state and --view/,
  );
});
