import { spawnSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Certificate, distinct, pemOf } from '../../../certs/certificate.js';
import { readCertificates } from '../../../certs/files/certificates.js';
import { certify, newParty } from '../../../certs/mint.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, interleave, microsecondsEach, spreadOf } from './harness.js';
import { REAL_TIME, realChains, realSources } from './real-data.js';

// Measures the time and peak memory of whole `lrplus` processes.

const COMMAND = fileURLToPath(new URL('../../lrplus.js', import.meta.url));
const REPORT_PEAK = new URL('report-peak.js', import.meta.url).href;

interface Cost {
  readonly seconds: number;
  readonly megabytes: number;
}

function runNode(...args: string[]): Cost {
  const started = performance.now();
  const cwd = fileURLToPath(new URL('.', import.meta.url));
  const options = { cwd, encoding: 'utf8', timeout: 600_000 } as const;
  const { status, stderr } = spawnSync(process.execPath, ['--import', REPORT_PEAK, ...args], options);
  if (status !== 0) throw new Error(`node ${args.join(' ')} failed: ${stderr}`);
  return {
    seconds: (performance.now() - started) / 1000,
    megabytes: (1024 * Number(stderr.trim().split('\n').at(-1))) / 1e6,
  };
}

const seconds = (costs: readonly Cost[]): number[] => costs.map((cost) => cost.seconds);
const megabytes = (costs: readonly Cost[]): number[] => costs.map((cost) => cost.megabytes);

function compareTime(work: string, ours: readonly Cost[], peer: readonly Cost[], atMost: number): Finding {
  return compare(work, seconds(ours), seconds(peer), 's', { atMost });
}

function peakMemory(work: string, costs: readonly Cost[], limit: number): Finding {
  const ratio = spreadOf(megabytes(costs).map((used) => used / limit));
  const detail = `${(ratio.median * limit).toFixed(0)} MB`;
  return { work: `${work}, peak memory against ${limit} MB`, ratio, target: { atMost: 1 }, detail };
}

function publishNewFeed(world: World, args: readonly string[]): Cost {
  fs.rmSync(world.feed, { recursive: true, force: true });
  return runNode(COMMAND, 'publish', '--key', world.publisher.privateKey, '--feed', world.feed, ...args);
}

export const commands: Benchmark = (data) =>
  World.run(async (world) => {
    const { views, certs, revoked } = realSources(data);
    const at = REAL_TIME.toISOString();
    const files = [...certs, ...Object.values(views).flat()];
    const corpus = distinct(files.flatMap((file) => readCertificates(file, { onUnusable: () => {} })));
    const viewArgs = Object.entries(views).map(([view, roots]) => `${view}=${String(roots)}`);
    const args = ['--view', ...viewArgs, '--certs', ...certs, '--revoked', ...revoked, '--at', at];
    const parseCorpus = (): Cost => {
      const each = microsecondsEach(corpus.length, (i) => new X509Certificate(corpus[i]!.der));
      return { seconds: (corpus.length * each) / 1e6, megabytes: 0 };
    };
    const publishing = await interleave(5, { ours: () => publishNewFeed(world, args), parse: parseCorpus });

    await world.sync('chrome');
    const { host, pem } = realChains(data)[0]!;
    await world.sync('mozilla');
    await world.sync('mozilla', 'installed', world.feed, true);
    const chain = world.write('chain.pem', pem);
    const verify = (name: string) => (): Cost =>
      runNode(COMMAND, 'verify', chain, '--host', host, '--state', world.stateFolder(name), '--at', at);
    const { chrome, mozilla, installed, pkijs } = await interleave(15, {
      chrome: verify('chrome'),
      mozilla: verify('mozilla'),
      installed: verify('installed'),
      pkijs: () => runNode('--input-type=module', '-e', 'import "pkijs"'),
    });
    return [
      compareTime('publish, against parsing the corpus', publishing.ours, publishing.parse, 2.5),
      peakMemory('publish', publishing.ours, 1000),
      compareTime('verify, against importing pkijs', chrome, pkijs, 3),
      peakMemory('verify', chrome, 150),
      compareTime("verify with Mozilla's intermediates, against without", installed, mozilla, 1.15),
    ];
  });

/** Mints PKIs that each have a root, a CA certified twice and 25 issuing CAs: 28 certificates and about 50 lineages. */
async function mintFamilies(count: number): Promise<{ root: Certificate; below: Certificate[] }[]> {
  const families = [];
  for (let i = 0; i < count; i++) {
    const root = await newParty(`Root ${i}`);
    const middle = await newParty(`Middle ${i}`);
    const issuing = await newParty(`Issuing ${i}`);
    const issued = Array.from({ length: 25 }, (_, j) =>
      certify({ ...issuing, name: `Issuing ${i}.${j}` }, middle),
    );
    families.push({
      root: await certify(root, root),
      below: await Promise.all([certify(middle, root), certify(middle, root), ...issued]),
    });
  }
  return families;
}

export const scale: Benchmark = () =>
  World.run(async (world) => {
    const families = await mintFamilies(1500);
    const publishAndSync = (count: number): (() => Cost) => {
      const chosen = families.slice(0, count);
      const roots = world.write(`roots-${count}.pem`, pemOf(chosen.map(({ root }) => root)));
      const certs = world.write(`certs-${count}.pem`, pemOf(chosen.flatMap(({ below }) => below)));
      return () => {
        fs.rmSync(world.stateFolder('all'), { recursive: true, force: true });
        const published = publishNewFeed(world, ['--view', `all=${roots}`, '--certs', certs]);
        const synced = runNode(COMMAND, ...world.syncArguments('all'));
        return {
          seconds: published.seconds + synced.seconds,
          megabytes: Math.max(published.megabytes, synced.megabytes),
        };
      };
    };
    const { small, large } = await interleave(
      3,
      { small: publishAndSync(150), large: publishAndSync(1500) },
      0,
    );
    const work = 'publish and sync, 42,000 certificates against 4,200';
    return [
      compareTime(`${work}: time`, large, small, 12),
      compare(`${work}: peak memory`, megabytes(large), megabytes(small), 'MB', { atMost: 12 }),
    ];
  });
