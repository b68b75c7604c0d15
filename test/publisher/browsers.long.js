import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { readCertificates } from '#certs/files/certificates.js';
import { readCrlSet } from '#publisher/sources/crlset.js';
import { violatesSubjectLimit, key } from '#publisher/sources/keys.js';
import { readRootStore } from '#publisher/sources/root-store.js';
import { REAL_TIME, realSources } from '#scripts/tools/bench/real-data.js';
import { writeFilters } from '#scripts/lab/filters.js';
import { DATA, needsData, readData } from '../helpers/run.js';
import { newWorld } from '../helpers/world.js';

const data = (file) => path.join(DATA, file);

async function verdictsOn(chains, state) {
  const verdicts = [];
  for (const { host, chain } of chains)
    verdicts.push(
      await verifyChain({ chain, host, state }).then(
        ({ leafStatus }) => leafStatus,
        ({ code }) => code,
      ),
    );
  return verdicts;
}

const tally = (words) => words.reduce((counts, word) => ({ ...counts, [word]: (counts[word] ?? 0) + 1 }), {});

t.test('a real CRLite filter revokes the leaves that Firefox refuses', needsData(), async (t) => {
  const { at, chains } = readData('crlite/chains.json');
  for (const name of ['filter.delta', 'v3-reencoded.delta']) {
    const world = await newWorld(t);
    const filter = fs.readFileSync(data(`crlite/20260624-1-default.${name}`));
    const leafStatus = [writeFilters(world.path('crlite'), [filter], Date.parse(at))];
    const views = {
      all: ['mozilla', 'chrome', 'microsoft', 'apple'].map((store) => data(`roots/${store}.pem`)),
    };
    await world.publish({ ...realSources(DATA), views, revoked: [], at: new Date(at), leafStatus });
    const verdicts = await verdictsOn(chains, await world.client('all', { now: () => Date.parse(at) }));
    t.same(
      verdicts,
      chains.map(({ expected }) => ({ Good: 'good', Revoked: 'leaf-revoked' })[expected] ?? 'not-covered'),
    );
    t.same(tally(verdicts), { good: 102, 'leaf-revoked': 5, 'not-covered': 6 });
  }
});

t.test("real chains that break Chrome's root constraints are distrusted", needsData(), async (t) => {
  const world = await newWorld(t);
  const { warnings } = await world.publish({
    ...realSources(DATA),
    views: { chrome: data('roots/chrome-sample.textproto') },
  });
  const chains = readData('conformance/real-chains.json').chains.filter(
    ({ expected }) => expected.chrome === 'accept',
  );
  const state = await world.client('chrome', { now: () => REAL_TIME.getTime() });
  t.same([warnings, tally(await verdictsOn(chains, state))], [[], { distrusted: 4, 'not-checked': 57 }]);
});

t.test("Microsoft's real trust list and Chrome's real CRLSet are read", needsData(), async (t) => {
  const certificates = readCertificates(data('ccadb'), { onUnusable: () => {} });
  const known = new Map(certificates.map((each) => [each.fingerprint, each]));
  const { anchors } = readRootStore('microsoft', [data('roots/authroot.stl')], {
    known,
    at: REAL_TIME.getTime(),
    warn: () => {},
  });
  const kinds = readCertificates(data('roots/microsoft.pem')).map(({ fingerprint }) => {
    const anchor = anchors.find(({ certificate }) => certificate.fingerprint === fingerprint);
    return anchor ? (anchor.distrustAfter === undefined ? 'unrestricted' : 'restricted') : 'absent';
  });
  t.has(tally(kinds), { restricted: 29, absent: 2 });

  const [bare, packed] = ['crl-set', 'crlset.crx'].map((name) =>
    readCrlSet(fs.readFileSync(data(`revocations/${name}`))),
  );
  t.same(packed, bare);
  const keys = new Set(bare.keys);
  const issuers = new Map();
  for (const { subject, publicKey } of certificates)
    issuers.set(subject.key, [...(issuers.get(subject.key) ?? []), publicKey.fingerprint]);
  const isListed = (certificate) =>
    keys.has(key.publicKey(certificate.publicKey.fingerprint)) ||
    issuers
      .get(certificate.issuer.key)
      ?.some((issuer) => keys.has(key.underKey(issuer, certificate.serial.toString('hex')))) ||
    bare.keys.some((each) => each.startsWith('limited:') && violatesSubjectLimit(each, certificate));
  t.equal([...known.values()].filter(isListed).length, 837);
});
