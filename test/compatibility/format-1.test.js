import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { openState, sync, verifyChain } from 'lrplus/client';
import { publish } from 'lrplus/publisher';
import { fixtureKey } from '../helpers/fixture.js';
import { ROOT, tempFolder } from '../helpers/run.js';

t.test('a feed and a state folder in format 1 can be read and continued', async (t) => {
  const folder = tempFolder(t);
  fs.cpSync(path.join(ROOT, 'test/fixtures/format-1'), folder, { recursive: true });
  const feed = path.join(folder, 'feed');
  const chain = path.join(folder, 'chain.pem');
  const roots = path.join(folder, 'roots.pem');
  const key = path.join(folder, 'key');
  const at = new Date('2026-12-21');
  const { privateKey, publicKey } = fixtureKey();
  const state = await openState(path.join(folder, 'state'), { now: () => at.getTime() });
  const rootNow = async () => (await verifyChain({ chain, host: 'localhost', state })).lineage.at(-1);

  t.equal(await rootNow(), 'Root A');
  t.has(await state.sync({ feed }), { epoch: 3, via: 'range' });
  t.equal(await rootNow(), 'Root B');
  t.has(await sync({ feed, publisher: publicKey, view: 'both', state: path.join(folder, 'new') }), {
    epoch: 3,
    via: 'checkpoint',
  });

  fs.writeFileSync(key, privateKey);
  const { views } = await publish({ key, feed, views: { both: roots }, certs: [chain], at });
  t.has(
    views.both,
    { epoch: 4, compilerVersion: 2, contextsRevoked: 2, changes: { records: 0 } },
    'revocations and policy are remembered',
  );
  t.has(await state.sync({ feed }), { epoch: 4, via: 'delta' });
});
