import fs from 'node:fs';
import path from 'node:path';
import zlib from 'node:zlib';
import t from 'tap';
import { openState, sync, verifyChain } from 'lrplus/client';
import { Certificate } from '#certs/certificate.js';
import { checkSourceQuickly } from '#client/store/quick-check.js';
import { StoredFile } from '#client/store/stored-file.js';
import { LIMITS } from '#shared/base/limits.js';
import { parseIntermediates } from '#shared/attachments/intermediates.js';
import { startContainer } from '#shared/update/container.js';
import { lrplusJson } from '../../helpers/run.js';
import { newWorld, outcome } from '../../helpers/world.js';
import { ca, DAY, leaf, NOW, party, pem } from '../../helpers/x509.js';

const ROOT = party('Root');
const SERVER = party('Server');
const TERMS = { notBefore: NOW - 50 * DAY };
const PARTIES = Array.from({ length: 24 }, (_, i) => party(`CA ${i}`));
const root = ca(ROOT, ROOT, TERMS);
const cas = PARTIES.map((each) => ca(each, ROOT, TERMS));

async function setUp(t) {
  const world = await newWorld(t);
  const folder = world.stateFolder('v');
  const files = () =>
    fs.readdirSync(world.path('feed/v')).filter((file) => file.startsWith('intermediates-'));
  const publish = async (from, to, more) => {
    const views = { v: world.write('root.pem', pem(root)) };
    const certs = [world.write('cas.pem', pem(cas.slice(from, to)))];
    return (await world.publish({ views, certs, force: true, ...more })).views.v;
  };
  const update = (intermediates, name = 'v') => world.sync('v', name, world.feed, intermediates);
  const verifyLoneLeaf = async (i, state) =>
    outcome(
      verifyChain({
        chain: pem(leaf(SERVER, PARTIES[i])),
        host: 'localhost',
        state: state ?? (await openState(folder)),
      }),
    );
  return { world, folder, files, publish, update, verifyLoneLeaf };
}

t.test('the folder remembers the setting, and fetches only what is new', async (t) => {
  const { publish, update, verifyLoneLeaf, folder } = await setUp(t);
  const report = await publish(0, 20);
  const plain = await update(undefined, 'plain');
  const first = await update(true);
  t.same([plain.intermediates, first.intermediates], [undefined, 20]);
  t.equal(first.bytes - plain.bytes, report.intermediatesBytes, 'a client without them fetches none');
  t.equal(await verifyLoneLeaf(3), 'accepted');

  const extraFor = async () => (await update()).bytes - (await update(undefined, 'plain')).bytes;
  await publish(0, 21);
  t.ok((await extraFor()) <= cas[20].der.length + 20, 'a new CA costs its own size');
  await publish(0, 22);
  await publish(0, 23);
  t.ok((await extraFor()) <= 2 * cas[20].der.length + 20, 'over a range too');
  await publish(2, 23);
  t.equal(await extraFor(), 0, 'one that leaves costs nothing');
  t.same(
    [await verifyLoneLeaf(22), await verifyLoneLeaf(0), (await update()).intermediates],
    ['accepted', 'baseline-failed', 21],
  );

  t.notOk((await update(false)).intermediates);
  t.same(fs.readdirSync(folder).sort(), ['pin.lrp', 'state.lrp']);
  t.same([(await update()).intermediates, await verifyLoneLeaf(3)], [undefined, 'baseline-failed']);
  await t.rejects(sync({ feed: 'feed', state: folder, intermediates: 'no' }), /must be true or false/);
});

t.test('an open state notices when intermediates are turned on, updated and turned off', async (t) => {
  const { world, publish, update, verifyLoneLeaf } = await setUp(t);
  await publish(0, 4);
  const state = await world.client('v');
  await t.rejects(
    verifyChain({ chain: pem(leaf(SERVER, PARTIES[0])), host: 'localhost', state }),
    /"lrplus sync --intermediates" installs/,
  );
  await update(true);
  t.equal(await verifyLoneLeaf(0, state), 'accepted');
  await publish(0, 5, { revoked: [world.write('bad.pem', pem(cas[0]))] });
  await state.sync({ feed: world.feed });
  t.same([await verifyLoneLeaf(0, state), await verifyLoneLeaf(4, state)], ['revoked', 'accepted']);
  await update(false);
  t.equal(await verifyLoneLeaf(4, state), 'baseline-failed');
});

t.test('only the certificates that a chain needs are parsed', async (t) => {
  const { publish, update, folder } = await setUp(t);
  await publish(0, 24);
  await update(true);
  const chain = pem(leaf(SERVER, PARTIES[7]));
  const parsed = t.capture(Certificate, 'parse', Certificate.parse.bind(Certificate));
  await verifyChain({ chain, host: 'localhost', state: await openState(folder) });
  const seen = parsed().map(({ returned }) => returned.name);
  t.same([...new Set(seen)].sort(), ['CA 7', 'Root', 'Server']);
});

t.test(
  'old files are pruned, a client that is far behind fetches all, and a damaged file is rewritten',
  async (t) => {
    const { world, publish, update, files } = await setUp(t);
    for (let day = 0; day < 6; day++) {
      await publish(0, 16 + day, { at: new Date(NOW - (6 - day) * DAY), retain: 1 });
      if (day === 0) await update(true);
    }
    t.equal(files().length, 4, 'all and the new, for two epochs');
    const { intermediates, warnings } = await update();
    t.same([intermediates, warnings], [21, []]);

    for (const file of files()) world.write(`feed/v/${file}`, 'junk');
    await t.rejects(update(true, 'new'), { code: 'malformed-update' });
    await publish(0, 21);
    t.equal((await update(true, 'new')).intermediates, 21);
  },
);

t.test('the complete bundle is fetched if the incremental one is damaged', async (t) => {
  const { world, publish, update, files } = await setUp(t);
  await publish(0, 20);
  await update(true);
  await publish(0, 21);
  const small = files().find((file) => fs.statSync(world.path('feed/v', file)).size < 600);
  world.write(`feed/v/${small}`, 'junk');
  t.match(await update(), { intermediates: 21, warnings: [/fetched a larger file/] });
});

t.test('a file that decompresses without end is refused', async (t) => {
  const params = { [zlib.constants.BROTLI_PARAM_QUALITY]: 0 };
  const packed = zlib.brotliCompressSync(Buffer.alloc(LIMITS.intermediatesBytes + 1), { params });
  t.throws(
    () => parseIntermediates(startContainer('intermediates').blob(packed).finish()),
    /within the limit/,
  );
});

t.test('damage is reported and repaired, and does not affect an open state', async (t) => {
  const { publish, update, verifyLoneLeaf, folder } = await setUp(t);
  await publish(0, 4);
  await update(true);
  const running = (await openState(folder)).on('warning', () => {});
  const file = path.join(folder, 'intermediates.lrp');
  const older = fs.readFileSync(file);
  fs.writeFileSync(file, older.with(99, ~older[99]));
  fs.utimesSync(path.join(folder, 'state.lrp'), 1, 1);
  await t.rejects(openState(folder), {
    code: 'state-damaged',
    message: /intermediates.lrp is damaged.*repairs it/,
  });
  t.throws(() => checkSourceQuickly(folder, {}), { code: 'state-damaged' });
  t.equal(await verifyLoneLeaf(0, running), 'accepted');
  t.match(await update(), { intermediates: 4, warnings: [/repaired/] });

  await publish(0, 5);
  await update();
  fs.writeFileSync(file, older);
  const incomplete = await openState(folder);
  t.match(
    await new Promise((resolve) => incomplete.on('warning', resolve)),
    /1 part of its intermediates is missing/,
  );
  t.equal((await update()).intermediates, 5);
  t.equal(await verifyLoneLeaf(4, incomplete), 'accepted');
});

t.test('a sync that stops at any write leaves a state with all its intermediates', async (t) => {
  for (let writes = 0; writes < 5; writes++) {
    const { publish, update, verifyLoneLeaf, folder } = await setUp(t);
    await publish(0, 8);
    await update(true);
    await publish(2, 10);
    await t.test(`after ${writes}`, async (t) => {
      let left = writes;
      const { write } = Object.getOwnPropertyDescriptors(StoredFile.prototype);
      t.capture(StoredFile.prototype, 'write', function (content) {
        if (left-- === 0) throw new Error('stopped');
        write.value.call(this, content);
      });
      await t.rejects(update(), /stopped/);
    });
    const { epoch } = await openState(folder);
    t.same([epoch, await verifyLoneLeaf(epoch === 1 ? 0 : 9)], [writes < 2 ? 1 : 2, 'accepted']);
    t.equal((await update()).intermediates, 8);
  }
});

t.test('the command has both flags, and inspect reads both files', async (t) => {
  const { world, publish, folder, files } = await setUp(t);
  await publish(0, 3);
  const words = world.syncArguments('v');
  const count = async (...more) => (await lrplusJson([...words, ...more])).json.intermediates;
  t.same([await count(), await count('--intermediates'), await count()], [undefined, 3, 3]);
  t.match((await lrplusJson(['inspect', world.path('feed/v', files()[0])])).json, {
    intermediates: { length: 3 },
  });
  t.match((await lrplusJson(['inspect', path.join(folder, 'intermediates.lrp')])).json, { intermediates: 3 });
  t.same([await count('--no-intermediates'), await count()], [undefined, undefined]);
});
