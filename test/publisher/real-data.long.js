import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { readCertificates } from '#certs/files/certificates.js';
import { findLeaf } from '#certs/find-leaf.js';
import { parseHost } from '#certs/path/host.js';
import { readCertdata } from '#publisher/sources/certdata.js';
import { readStatusFiles } from '#publisher/sources/status-files.js';
import { REAL_TIME, REAL_VIEWS, realSources } from '#scripts/tools/bench/real-data.js';
import { DATA, lrplusJson, needsData, readData } from '../helpers/run.js';
import { newWorld, outcome } from '../helpers/world.js';

t.test('the real WebPKI', needsData(), async (t) => {
  const world = await newWorld(t);
  const reference = readData('reference-figures.json');
  const sources = realSources(DATA);
  const words = [
    ...Object.entries(sources.views).flatMap((entry) => ['--view', entry.join('=')]),
    '--certs',
    ...sources.certs,
    '--revoked',
    ...sources.revoked,
  ];
  const { json } = await lrplusJson([
    'publish',
    '--key',
    world.publisher.privateKey,
    '--feed',
    world.feed,
    ...words,
    '--at',
    reference.at,
  ]);

  await t.test('gives the reference counts, in at most 50 bytes a context', async (t) => {
    t.equal(json.certificates, reference.certificates);
    t.same(json.warnings, [], 'a healthy run has no warning');
    for (const [view, { contextsRevokedByOneCrl, ...counts }] of Object.entries(reference.views)) {
      const report = json.views[view];
      t.has(report, { ...counts, contextsRevoked: contextsRevokedByOneCrl, epoch: 1 }, view);
      t.ok(report.checkpointBytes <= 50 * report.contexts);
      t.ok(report.intermediatesBytes <= 3e6);
      t.equal(
        Object.values(report.unused).reduce((a, b) => a + b, report.certificates),
        json.certificates,
        'every certificate is accounted for',
      );
    }
  });

  await t.test('gives the expected verdict on every real chain', async (t) => {
    const chains = ['real-chains', 'real-chains-more'].flatMap(
      (name) => readData(`conformance/${name}.json`).chains,
    );
    t.ok(chains.length >= 115);
    for (const view of REAL_VIEWS) {
      const state = await world.client(view, { now: () => REAL_TIME.getTime() });
      const installed = await world.client(view, { now: () => REAL_TIME.getTime(), intermediates: true });
      for (const { host, chain, expected } of chains) {
        t.equal(
          await outcome(verifyChain({ chain, host, state })),
          expected[view].replace('accept', 'accepted'),
          `${host} in ${view}`,
        );
        const alone = findLeaf(readCertificates(chain), parseHost(host)).toPem();
        const verdicts = [chain, alone].map((given) =>
          outcome(verifyChain({ chain: given, host, state: installed })),
        );
        const [withChain, leafOnly] = await Promise.all(verdicts);
        t.equal(withChain === 'accepted', leafOnly === 'accepted', 'the intermediates sent add no lineage');
        // These two hosts send a revoked cross-certificate of a CA that also has a valid one under its own root.
        if (/^rvk(ecc|rsa)root2017\.pki\.microsoft\.com$/.test(host)) {
          const { lineage } = await verifyChain({ chain, host, state: installed });
          t.match(lineage, { length: 2, 1: /^Microsoft \w+ Root Certificate Authority 2017$/ });
        } else if (['accept', 'revoked'].includes(expected[view]))
          t.equal(
            leafOnly,
            expected[view].replace('accept', 'accepted'),
            'the leaf alone gets the same verdict',
          );
      }
    }
  });

  await t.test('updates stay small', async (t) => {
    const chrome = realSources(DATA, ['chrome']);
    // Epochs are a minute apart, so that no CA's validity begins or ends among them.
    const epoch = async (n, ...more) =>
      (
        await world.publish({
          ...chrome,
          revoked: [...chrome.revoked, ...more],
          at: new Date(+REAL_TIME + n * 60_000),
        })
      ).views.chrome;
    t.ok((await epoch(1)).deltaBytes <= 3200, 'a renewal');
    await world.sync('chrome');

    const { snapshot } = (await world.client('chrome')).context.verifier.live.current();
    const good = ({ id }) =>
      snapshot.certificates.get(id)?.node.parents.length === 1 &&
      snapshot.certificates.get(id).facts[1].value.kind === 'good';
    const victims = readCertificates(
      path.join(DATA, 'ccadb', 'AllCertificatePEMsCSVFormat_NotBeforeYear_2025'),
    ).filter(good);
    for (let n = 1; n <= 7; n++) {
      const list = victims.splice(0, 16).map(({ fingerprint }) => fingerprint);
      const { deltaBytes, changes } = await epoch(1 + n, world.write('list.txt', list.join('\n')));
      t.ok(deltaBytes <= 4500 && changes.records === 16, `${changes.records} records in ${deltaBytes} bytes`);
    }
    const { via, bytes } = await world.sync('chrome');
    t.ok(via === 'range' && bytes <= 10_000, `a week as a ${via} of ${bytes} bytes`);
  });

  await t.test('a root store that has lost half its roots stops the run', async (t) => {
    const half = readCertificates(sources.views.mozilla)
      .slice(0, 60)
      .map((root) => root.toPem());
    await t.rejects(
      world.publish({ ...sources, views: { mozilla: world.write('half.pem', half.join('')) } }),
      { code: 'mass-removal', message: /61 of its 121 roots/ },
    );
  });
});

t.test('the real certdata.txt and samples of the records report are read', needsData(), async (t) => {
  const { anchors } = readCertdata(fs.readFileSync(path.join(DATA, 'roots/certdata.txt'), 'utf8'));
  t.same([anchors.length, anchors.filter(({ distrustAfter }) => distrustAfter).length], [121, 3]);
  t.match(readStatusFiles(path.join(DATA, 'revocations/ccadb-records-v2-sample.csv'), {}), [
    { kind: 'ccadb' },
  ]);

  const world = await newWorld(t);
  const report = path.join(DATA, 'revocations/ccadb-records-v5-sample.csv');
  const publish = (view) =>
    world.publish({
      views: { [view]: report },
      certs: [path.join(DATA, 'roots/microsoft.pem')],
      at: REAL_TIME,
    });
  await t.rejects(publish('mozilla'), /use certdata\.txt/, 'it would trust a root that is for mail alone');
  t.match(await publish('chrome'), { views: { chrome: { roots: 1 } }, warnings: { length: 0 } });
});
