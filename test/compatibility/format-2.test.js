import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import * as client from 'lrplus/client';
import * as publisher from 'lrplus/publisher';
import { readCertificates } from '#certs/files/certificates.js';
import { actionsOn, copyOfFixture, dateOf, filesIn, firstSync, FIXTURE } from './format-2.js';

// format-2.js says how the fixture was made.

/** For each file in `leaves/`, its leaf status if it is accepted, or else the reason for refusing it. */
const AT_EPOCH_3 = {
  'ca-added': 'baseline-failed',
  'ca-ccadb': 'revoked',
  'ca-denied': 'edge-denied',
  'ca-dropped': 'not-covered',
  'ca-held': 'revoked',
  'ca-leased': 'not-covered',
  'ca-lifted': 'revoked',
  'ca-limited': 'policy-denied',
  'ca-one-view': 'not-covered',
  'ca-onecrl': 'revoked',
  'ca-revoked': 'revoked',
  'ca-unseen': 'baseline-failed',
  'crl-good': 'good',
  'crl-held': 'leaf-revoked',
  'crl-revoked': 'leaf-revoked',
  'crl-revoked-later': 'good',
  'crlite-good': 'good',
  'crlite-revoked': 'leaf-revoked',
  'crlite-revoked-later': 'good',
  'list-lifted': 'leaf-revoked',
  'list-revoked': 'leaf-revoked',
};

const AT_EPOCH_5 = {
  ...AT_EPOCH_3,
  'ca-added': 'not-covered',
  'ca-dropped': 'baseline-failed',
  'ca-lifted': 'not-covered',
  'crl-revoked-later': 'leaf-revoked',
  'crlite-revoked-later': 'leaf-revoked',
  'list-lifted': 'good',
};

const setUp = (t) => actionsOn(copyOfFixture(t), { ...client, ...publisher });
const contentsOf = (folder) =>
  Object.fromEntries(filesIn(folder).map((name) => [name, fs.readFileSync(path.join(folder, name), 'hex')]));

t.test('a state folder in format 2 opens, with its intermediates and leaf status', async (t) => {
  const { file, verdicts } = setUp(t);
  t.same(await verdicts('state', 2), AT_EPOCH_3);
  t.has(await verdicts('state', 8.1), { 'crl-good': 'horizon-expired' }, 'the CRLs expire on day 8');
  t.same(contentsOf(file('state')), contentsOf(path.join(FIXTURE, 'state')), 'reading changes no file');
});

t.test('the state folder syncs forward, and keeps its settings', async (t) => {
  const { file, sync, verdicts } = setUp(t);
  const result = await sync('state', 4);
  t.has(result, { epoch: 5, via: 'range', delegation: 1, intermediates: 12 });
  t.has(result.leafStatus, { files: 6, strict: false });
  t.same(result.warnings, [], 'nothing needed repair, and no file was missing from the feed');
  t.equal(result.bytes, 4604, 'the head, the range, one intermediate, and three files of leaf status');
  t.same(await verdicts('state', 4), AT_EPOCH_5);
  t.same(
    filesIn(file('state/leaves')),
    filesIn(file('feed/main')).filter((name) => name.startsWith('leaves-')),
    'the leaf status of epoch 3 is pruned',
  );

  t.has(await sync('new', 4, firstSync('main')), { epoch: 5, via: 'checkpoint', stateId: result.stateId });
  t.same(await verdicts('new', 4), AT_EPOCH_5);
  t.same(filesIn(file('new')), filesIn(file('state')), 'a first sync writes the same files');
});

t.test('a strict state folder from before the delegation stays strict, and follows it', async (t) => {
  const { file, open, sync, verify } = setUp(t);
  const cas = fs.readFileSync(file('cas.pem'), 'utf8');
  const check = async (day) => {
    const state = await open('strict-state', day);
    t.has(await verify('crl-good', state, cas), { leafStatus: 'good' });
    await t.rejects(verify('ca-leased', state, cas), { code: 'leaf-not-covered' });
    await t.rejects(verify('crl-good', state), { code: 'baseline-failed' }, 'it has no intermediates');
  };
  await check(1);
  const result = await sync('strict-state', 4);
  t.has(result, { epoch: 5, via: 'range', delegation: 1, leafStatus: { strict: true } });
  t.same(result.warnings, []);
  await check(4);
});

t.test('the feed continues under its delegation, with nothing forgotten', async (t) => {
  const { file, open, publish, sync, verdicts, verify } = setUp(t);
  const horizonOn = async (day) => (await verify('crl-good', await open('state', day))).horizon;
  await sync('state', 4);
  await t.rejects(publish(5, { key: file('pinned.key') }), /delegat/, 'the pinned key no longer signs');

  const { views } = await publish(5);
  for (const view of ['main', 'other']) t.has(views[view], { epoch: 6, changes: { records: 0 } }, view);
  t.has(await sync('state', 5), { epoch: 6, via: 'delta', delegation: 1 });
  t.same(await verdicts('state', 5), AT_EPOCH_5, 'after a run with no sources');
  t.same(await horizonOn(5), dateOf(10), 'absent sources keep their horizons');

  await publish(5.5, { sources: 'sources-day-1' });
  await sync('state', 5.5);
  t.same(await verdicts('state', 5.5), AT_EPOCH_5, 'after older editions');
  t.same(await horizonOn(5.5), dateOf(10), 'older editions move no horizon');

  const certs = [file('cas.pem'), file('unseen-ca.pem')];
  const { warnings } = await publish(6, {
    sources: 'sources-day-6',
    certs,
    views: ['main', 'other', 'added'],
  });
  const [heldLeaf] = readCertificates(file('leaves/crl-held.pem'));
  t.match(warnings.join('\n'), /"CA held"/, 'the end of the hold on a CA is reported');
  t.match(
    warnings.join('\n'),
    new RegExp(`hold.*\\b${heldLeaf.serial.toString('hex')}\\b`),
    'the end of the hold on a leaf is reported',
  );
  const expected = { ...AT_EPOCH_5, 'ca-unseen': 'revoked' };
  await sync('state', 6);
  t.same(await verdicts('state', 6), expected, 'withdrawn entries stay, and a saved fingerprint applies');
  t.same(await horizonOn(6), dateOf(12), 'newer editions renew, and retired OneCRL limits no horizon');
  await sync('added', 6, firstSync('added'));
  t.same(await verdicts('added', 6), expected, 'a new view gets everything');
  await sync('other', 6, firstSync('other'));
  t.same(await verdicts('other', 6), { ...expected, 'ca-one-view': 'revoked' }, 'a view keeps its own list');

  const heldCa = readCertificates(file('cas.pem')).find(({ name }) => name === 'CA held');
  fs.writeFileSync(file('lift.pem'), heldCa.toPem() + heldLeaf.toPem());
  await publish(7, { sources: 'sources-day-6', certs, lift: [file('lift.pem')] });
  await sync('state', 7);
  t.same(
    await verdicts('state', 7),
    { ...expected, 'ca-held': 'not-covered', 'crl-held': 'good' },
    'the lifts apply',
  );
});

t.test("the release's files are pruned once no client can need them", async (t) => {
  const { file, publish } = setUp(t);
  const original = contentsOf(file('feed'));
  /** The fixture's files that are left in the view "main", without the digests in their names. */
  const remaining = () =>
    filesIn(file('feed/main'))
      .filter((name) => path.join('main', name) in original && name.endsWith('.lrp'))
      .map((name) => name.replace(/-\w{16}\.lrp$/, ''))
      .join(' ');
  const epochs =
    'checkpoint-1 checkpoint-2 checkpoint-3 checkpoint-4 checkpoint-5 delta-2 delta-3 delta-4 delta-5';
  const leaves = (count) => Array(count).fill('leaves').join(' ');

  await publish(5);
  t.equal(
    remaining(),
    `${epochs} intermediates intermediates ${leaves(6)} ledger-5 past-5 range-1-5 range-2-5 range-3-5 roots`,
    'a client may still be fetching epoch 5',
  );
  const changed = Object.entries(contentsOf(file('feed'))).filter(
    ([name, content]) => name.endsWith('.lrp') && name in original && content !== original[name],
  );
  t.same(changed, [], 'no file that a cache may hold is rewritten');

  // Another set of intermediates, and no CRLite filters: the first retirement keeps them, and the second drops them.
  const certs = [file('cas.pem'), file('unseen-ca.pem')];
  for (const day of [6, 7]) await publish(day, { certs, retire: ['leaf-crlite'] });
  await publish(8, { certs });
  t.equal(remaining(), `${epochs} ${leaves(3)} roots`, 'the checkpoints stay for the retention window');
  await publish(30, { certs });
  t.equal(remaining(), `${leaves(3)} roots`, 'only what the newest epochs bind is left');

  const ofFeed = filesIn(file('feed')).filter((name) => !/^(main|other)\//.test(name));
  t.same(
    ofFeed.map((name) => name.replaceAll(/-\w{16}\b/g, '')),
    [...Array(3).fill('_leaves/leaves.lrp'), '_memory-10.lrp', 'delegation-1.lrp', 'views.json'],
  );
});
