import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { feedServer } from '../../helpers/feed-server.js';
import { leafWorld } from '../../helpers/leaves.js';
import { serveSite, startProgram } from '../../helpers/protected.js';
import { until } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

// Disturbs the state folder, its lock and the feed under a running program, and publishes a revocation in each round.
// Polls are counted at the feed's server, so no result depends on the machine's speed.

const SEEDS = process.env.SEED ? [Number(process.env.SEED)] : [1, 2, 3];
const ROUNDS = 14;
t.jobs = SEEDS.length;

const filesIn = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => path.join(folder, name))
    .filter((file) => file.endsWith('.lrp'));
const pick = (list, n) => list[n % list.length];
const clear = (file) => fs.rmSync(file, { recursive: true, force: true });

const IN_FOLDER = {
  nothing: () => {},
  deleted: ({ folder }) => clear(folder),
  'replaced by a file': ({ folder }) => (clear(folder), fs.writeFileSync(folder, '')),
  'restored from a backup': ({ folder, backup }) => (
    clear(folder),
    fs.cpSync(backup, folder, { recursive: true })
  ),
  'replaced by another view': ({ folder, other }) => (
    clear(folder),
    fs.cpSync(other, folder, { recursive: true })
  ),
  'a file deleted': ({ folder }, n) => clear(pick(filesIn(folder), n)),
  'a file truncated': ({ folder }, n) => fs.truncateSync(pick(filesIn(folder), n), n % 50),
  'a file unreadable': ({ folder }, n) => {
    const file = pick(filesIn(folder), n);
    clear(file);
    fs.mkdirSync(file);
  },
  'every file garbled': ({ folder }) => filesIn(folder).forEach((file) => fs.writeFileSync(file, 'garbled')),
  'locked by another host': ({ folder }, n) =>
    fs.writeFileSync(path.join(folder, `.lock-00000000-1-1-${n}`), ''),
};

const IN_FEED = {
  nothing: () => {},
  missing: ({ feed }) => (feed.interfere = () => 404),
  forbidden: ({ feed }) => (feed.interfere = () => 403),
  'without updates': ({ feed }) => (feed.interfere = (file) => file.endsWith('.lrp') && 404),
  'without leaf status': ({ feed }) => (feed.interfere = (file) => file.includes('leaves-') && 404),
  'rolled back': ({ feed, oldFeed }) => (feed.folder = oldFeed),
};

const round = fc.record({
  inFolder: fc.array(fc.constantFrom(...Object.keys(IN_FOLDER)), { minLength: 1, maxLength: 2 }),
  inFeed: fc.constantFrom(...Object.keys(IN_FEED)),
  revokes: fc.constantFrom('revoked', 'leaf-revoked'),
  n: fc.nat(999),
});

for (const seed of SEEDS) {
  t.test(
    `a revocation takes effect within two polls of the feed being reachable (SEED=${seed})`,
    async (t) => {
      const { world, owner, root, server, leaf, update, ...setting } = await leafWorld(t);
      const sites = [];
      for (let i = 0; i <= ROUNDS; i++) {
        const issuer = x.party(`CA ${i}`);
        const certificates = { ca: x.ca(issuer, owner), leaf: x.leaf(server, issuer) };
        const tls = { key: server.key, cert: x.pem(certificates.leaf, certificates.ca) };
        sites.push(await serveSite(t, { ...certificates, tls }));
      }
      const publish = (options) =>
        setting.publish({ views: { v: root, w: root }, certs: sites.map(({ ca }) => ca), ...options });
      await publish({ leafStatus: [leaf()] });
      await Promise.all([update('w'), update('v', { state: world.path('backup') })]);
      const feed = await feedServer(t, world.feed);
      const folder = world.stateFolder('v');
      const scene = {
        folder,
        feed,
        backup: world.path('backup'),
        other: world.stateFolder('w'),
        oldFeed: world.copyOfFeed('old'),
      };
      const program = startProgram(t, {
        LRPLUS_STATE: folder,
        LRPLUS_FEED: feed.url,
        LRPLUS_PUBLISHER: world.publisher.publicKey,
        LRPLUS_VIEW: 'v',
        LRPLUS_INTERVAL: '30ms',
      });
      const visit = ({ URL }) => program.ask({ url: URL });
      const polls = () => feed.requests.filter((file) => file.endsWith('head.json')).length;
      const afterPolls = (count, from = polls()) => until(() => polls() >= from + count, 'the next poll');

      /** Makes the feed reachable, lets the program finish `count` polls, and holds the next one until `look` is done. */
      async function within(count, look) {
        let release;
        const held = new Promise((resolve) => (release = resolve));
        const last = polls() + count;
        feed.folder = world.feed;
        feed.interfere = () => (polls() > last ? held : undefined);
        await afterPolls(count + 1);
        return look().finally(() => release());
      }

      const good = sites.at(-1);
      t.equal(await visit(good), 'served');
      let previous;
      for (const [i, { inFolder, inFeed, revokes, n }] of fc
        .sample(round, { seed, numRuns: ROUNDS, unbiased: true })
        .entries()) {
        const what = `round ${i}: folder ${inFolder.join(' and ')}, feed ${inFeed}`;
        const site = sites[i];
        IN_FEED[inFeed](scene);
        for (const name of inFolder) {
          try {
            IN_FOLDER[name](scene, n);
          } catch {
            // An earlier disturbance has left nothing for this one to work on.
          }
        }
        t.equal(await visit(site), 'served', what);
        await publish(revokes === 'revoked' ? { revoked: [site.ca] } : { leafStatus: [site.leaf] });
        await afterPolls(2);
        if (previous) t.equal(await visit(previous.site), previous.revokes, 'no revocation is undone');
        t.same(
          await within(2, async () => [await visit(site), await visit(good)]),
          [revokes, 'served'],
          what,
        );
        previous = { site, revokes };
        // Half of the time the disturbance is cleared away, and otherwise the next one comes on top of it.
        if (n % 2 === 0) await within(0, async () => clear(folder));
        feed.interfere = () => undefined;
        await afterPolls(2);
      }
      const lines = program.stderr.split('\n').length;
      t.ok(lines < 2 * ROUNDS + 5, `${polls()} polls have logged ${lines} lines`);
    },
  );
}
