import fs from 'node:fs';
import t from 'tap';
import { keygen } from 'lrplus/publisher';
import { readSigningKey } from '#certs/files/publisher-key.js';
import { lrplus, lrplusJson } from '../../helpers/run.js';
import { newWorld, verdictIn } from '../../helpers/world.js';
import { ca, CLIENT_AUTH, DAY, der, ext, int, leaf, NOW, oid, party, pem, seq } from '../../helpers/x509.js';

const day = (n) => new Date(NOW + n * DAY);

async function oneView(t) {
  const world = await newWorld(t);
  const publish = async (options) =>
    (await world.publish({ views: { alpha: world.files.views.alpha }, ...options })).views.alpha;
  const files = () => fs.readdirSync(world.path('feed', 'alpha')).sort();
  return {
    world,
    publish,
    files,
    file: (prefix) =>
      world.path(
        'feed',
        'alpha',
        files().findLast((name) => name.startsWith(prefix)),
      ),
  };
}

t.test(
  'the topology version and the root-set generation rise only when the graph or the roots change',
  async (t) => {
    const { world, publish } = await oneView(t);
    const numbers = async (options) => {
      const { epoch, topologyVersion, rootSetGeneration } = await publish(options);
      return [epoch, topologyVersion, rootSetGeneration];
    };
    t.same(await numbers(), [1, 1, 1]);
    t.same(await numbers({ revoked: [world.files.crossA] }), [2, 1, 1]);
    t.same(await numbers({ certs: [world.files.crossA] }), [3, 2, 1]);
    t.same(await numbers({ views: { alpha: world.files.views.both } }), [4, 3, 2]);
    t.same(await numbers(), [5, 4, 3], 'returning to an earlier root set starts a new generation');
  },
);

t.test('the state depends on what the inputs say, not on their order or form', async (t) => {
  const { world, publish } = await oneView(t);
  const first = await publish({ at: day(0) });
  const certs = world.pki.intermediates.toReversed().map(({ der }, i) => world.write(`again/${i}.der`, der));
  const again = await publish({
    at: day(0),
    feed: world.path('other'),
    certs: [...certs, world.path('again')],
  });
  t.equal(again.stateId, first.stateId);
});

t.test('every certificate that is not used is explained', async (t) => {
  const { world } = await oneView(t);
  const root = party('Root');
  const key = party('Key');
  const named = (subject) => ({ ...key, subject });
  const levels = [root, ...Array.from({ length: 9 }, (_, i) => party(`Level ${i}`))];
  const certificates = [
    ...levels.slice(1).map((level, i) => ca(level, levels[i])),
    ca(named('Old'), root, { notAfter: NOW - 1000 }),
    ca(named('New'), root, { notBefore: NOW + DAY }),
    leaf(named('Leaf'), root),
    ca(named('Mail'), root, { extensions: [ext.purposes(CLIENT_AUTH)] }),
    ca(named('Odd'), root, { extensions: [ext.purposes()] }),
    ca(named('Forged'), party('Root')),
    ca(named('Orphan\u001b[31m'), party('Nobody')),
    ca(named('Alone')),
  ];
  const words = [
    '--key',
    world.publisher.privateKey,
    '--feed',
    world.feed,
    '--view',
    `v=${world.write('r.pem', pem(ca(root)))}`,
    '--certs',
    world.write('c.pem', pem(certificates)),
  ];
  const { json, stderr } = await lrplusJson(['publish', ...words, '--explain']);
  t.same([json.views.v.contexts, Object.values(json.views.v.unused)], [9, Array(9).fill(1)]);
  t.match(stderr, /Forged: signature does not verify/);
  t.match(stderr, /Orphan\\u\{1b\}\[31m: no path/);
  t.match(stderr, /Level 8: only on paths that loop or are too long/);
});

t.test('old files are pruned, but not while a client may be fetching them', async (t) => {
  const { world, publish, files } = await oneView(t);
  const retain = 3 * DAY;
  await publish({ at: day(0), retain });
  await world.sync('alpha', 'old');
  for (let n = 1; n <= 8; n++) {
    const before = files();
    await publish({ at: day(n), retain });
    const named = before.filter((name) => new RegExp(`-${n}-[0-9a-f]{16}`).test(name));
    t.same(
      named.filter((name) => files().includes(name)),
      named,
      'the files that the previous head named are still there',
    );
    if (n === 5) await world.sync('alpha', 'recent');
  }
  t.same(
    files()
      .filter((name) => name.startsWith('checkpoint'))
      .map((name) => name.split('-')[1]),
    ['5', '6', '7', '8', '9'],
  );
  t.equal(files().filter((name) => name.startsWith('ledger')).length, 2);
  t.same(
    [(await world.sync('alpha', 'recent')).via, (await world.sync('alpha', 'old')).via],
    ['range', 'checkpoint'],
  );
});

t.test('a mass removal needs --force, and a dry run writes nothing', async (t) => {
  const { world, publish, files } = await oneView(t);
  const roots = Array.from({ length: 12 }, (_, i) => ca(party(`Root ${i}`)));
  const keeping = (count) => ({ views: { alpha: world.write('roots.pem', pem(roots.slice(0, count))) } });
  await publish({ ...keeping(12), dryRun: true });
  t.notOk(fs.existsSync(world.feed));
  await publish(keeping(12));
  await publish(keeping(11));
  const before = files();
  await t.rejects(publish(keeping(3)), { code: 'mass-removal', message: /8 of its 11 roots.*--force/ });
  t.match(await world.publish({ ...keeping(3), dryRun: true }), {
    warnings: [/needs --force/],
    views: { alpha: { epoch: 3, changes: { rootsRemoved: 8 } } },
  });
  t.same(files(), before);
  t.equal((await publish({ ...keeping(3), force: true })).roots, 3);
  await t.rejects(publish({ at: day(-0.5) }), /check the clock/);
});

t.test('a damaged feed is never continued as a fork', async (t) => {
  const { world, publish, file } = await oneView(t);
  await publish();
  const firstHead = fs.readFileSync(file('head'));
  await publish({ revoked: [world.files.crossA] });
  fs.writeFileSync(file('head'), firstHead);
  t.equal((await publish()).epoch, 3, 'an outdated head is ignored');
  fs.writeFileSync(file('head'), '{');
  t.equal((await publish()).epoch, 4, 'a damaged head is ignored');
  t.equal(await verdictIn(world, 'alpha'), 'revoked');

  await t.rejects(publish({ key: keygen(world.path('other')).privateKey }), /another key/);
  for (const prefix of ['checkpoint', 'ledger']) {
    const name = file(prefix);
    const content = fs.readFileSync(file(prefix));
    fs.writeFileSync(name, content.with(-1, content.at(-1) ^ 1));
    await t.rejects(publish(), { code: 'state-damaged', message: new RegExp(prefix) });
    fs.rmSync(name);
    await t.rejects(publish(), { code: 'state-damaged' });
    fs.writeFileSync(name, content);
  }
});

t.test(
  "the feed's memory survives the loss of a view, and a lost or damaged memory file stops the run",
  async (t) => {
    const { world, publish } = await oneView(t);
    const memories = () => fs.readdirSync(world.feed).filter((name) => name.startsWith('_memory'));
    const policy = { distrust: [{ root: world.pki.certificates.rootB.fingerprint }] };
    await publish();
    const first = world.path('feed', memories()[0]);
    const firstContent = fs.readFileSync(world.path('feed', memories()[0]));
    await publish({
      revoked: [world.files.crossA],
      policy: world.write('policy.json', JSON.stringify(policy)),
    });
    t.match(memories(), { length: 1, 0: /^_memory-2-/ });

    const file = world.path('feed', memories()[0]);
    const content = fs.readFileSync(world.path('feed', memories()[0]));
    const renamed = { views: { beta: world.files.views.beta, both: world.files.views.alpha } };
    for (const damage of [
      () => fs.writeFileSync(file, content.with(-1, 0)),
      () => fs.writeFileSync(file, firstContent),
      () => fs.rmSync(file),
      () => fs.writeFileSync(first, firstContent),
    ]) {
      damage();
      await t.rejects(publish(renamed), { code: 'state-damaged', message: /_memory/ });
    }
    fs.writeFileSync(file, content);
    fs.rmSync(world.path('feed', 'alpha'), { recursive: true });
    await publish({ ...renamed, force: true });
    t.same(
      [await verdictIn(world, 'both'), await verdictIn(world, 'beta'), memories().length],
      ['revoked', 'distrusted', 1],
    );

    for (const name of fs.readdirSync(world.path('feed', 'beta')))
      if (name.startsWith('ledger')) fs.rmSync(world.path('feed', 'beta', name));
    t.equal((await publish()).contextsRevoked, 2, 'a damaged view does not block the others');
    const underOtherKey = await world.publish({
      key: keygen(world.path('other')).privateKey,
      feed: world.path('two'),
      views: renamed.views,
    });
    t.same(
      [underOtherKey.views.both.epoch, (await publish({ feed: world.path('two') })).epoch],
      [1, 1],
      'two keys may share a folder',
    );
  },
);

t.test('nothing is written if a damaged key makes invalid signatures', async (t) => {
  const { world, publish, files } = await oneView(t);
  await publish();
  const before = files();
  const { secretKey } = readSigningKey(world.publisher.privateKey);
  // Flips a bit of the key's `tr` field, which breaks signatures but not the derived public key (RFC 9881, C.4).
  const damaged = seq(
    int(0),
    seq(oid('2.16.840.1.101.3.4.3.17')),
    der(4, der(4, secretKey.with(70, secretKey[70] ^ 1))),
  );
  await t.rejects(publish({ key: world.write('damaged.der', damaged) }), {
    code: 'bad-input',
    message: /key is damaged/,
  });
  t.same([files(), (await publish()).epoch], [before, 2]);
});

t.test('publish warns of an unknown option', async (t) => {
  const { world } = await oneView(t);
  t.match((await world.publish({ revoke: [world.files.crossA] })).warnings[0], /"revoke" is not an option/);
});

t.test('a config file works from any folder, and flags add to it', async (t) => {
  const { world } = await oneView(t);
  const config = {
    key: 'publisher.key',
    feed: 'feed',
    views: { alpha: 'pki/roots/alpha.pem', beta: ['pki/roots/beta.pem'] },
    certs: 'pki/intermediates.pem',
    revoked: ['beta=pki/cross-b.pem'],
    horizon: '36h',
  };
  const words = [
    'publish',
    '--config',
    world.write('lrplus.json', `\ufeff${JSON.stringify(config)}`),
    '--at',
    day(0).toISOString(),
  ];
  const { json } = await lrplusJson([...words, '--revoked', world.files.crossA], { cwd: '/' });
  t.same(
    [
      json.views.alpha.contextsRevoked,
      json.views.beta.contextsRevoked,
      Date.parse(json.views.beta.sources.roots.horizon),
    ],
    [2, 2, +day(1.5)],
  );
  t.match(await lrplus(['publish', '--config', world.write('typo.json', '{"horizen":"1d"}')]), {
    status: 2,
    stderr: /typo\.json: horizen/,
  });
});
