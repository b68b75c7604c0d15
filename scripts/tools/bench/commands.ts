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

const COMMAND = fileURLToPath(new URL('../../lrplus.js', import.meta.url));
const REPORT_PEAK = new URL('report-peak.js', import.meta.url).href;

interface Cost {
  readonly seconds: number;
  readonly megabytes: number;
}

function runNode(...words: string[]): Cost {
  const started = performance.now();
  const cwd = fileURLToPath(new URL('.', import.meta.url));
  const { status, stderr } = spawnSync(process.execPath, ['--import', REPORT_PEAK, ...words], {
    cwd,
    encoding: 'utf8',
    timeout: 600_000,
  });
  if (status !== 0) throw new Error(`node ${words.join(' ')} failed: ${stderr}`);
  return {
    seconds: (performance.now() - started) / 1000,
    megabytes: (1024 * Number(stderr.trim().split('\n').at(-1))) / 1e6,
  };
}

const seconds = (costs: readonly Cost[]): number[] => costs.map((cost) => cost.seconds);
const megabytes = (costs: readonly Cost[]): number[] => costs.map((cost) => cost.megabytes);

function peak(work: string, costs: readonly Cost[], limit: number): Finding {
  const ratio = spreadOf(megabytes(costs).map((used) => used / limit));
  return {
    work: `${work}, peak memory against ${limit} MB`,
    ratio,
    target: { atMost: 1 },
    detail: `${(ratio.median * limit).toFixed(0)} MB`,
  };
}

function publishAnew(world: World, words: readonly string[]): Cost {
  fs.rmSync(world.feed, { recursive: true, force: true });
  return runNode(COMMAND, 'publish', '--key', world.publisher.privateKey, '--feed', world.feed, ...words);
}

export const commands: Benchmark = (data) =>
  World.run(async (world) => {
    const { views, certs, revoked } = realSources(data);
    const at = REAL_TIME.toISOString();
    const corpus = distinct(
      [...certs, ...Object.values(views).flat()].flatMap((file) =>
        readCertificates(file, { onUnusable: () => {} }),
      ),
    );
    const words = [
      '--view',
      ...Object.entries(views).map(([view, roots]) => `${view}=${String(roots)}`),
      '--certs',
      ...certs,
      '--revoked',
      ...revoked,
      '--at',
      at,
    ];
    const publishing = await interleave(5, {
      ours: () => publishAnew(world, words),
      parse: () => ({
        seconds:
          (corpus.length * microsecondsEach(corpus.length, (i) => new X509Certificate(corpus[i]!.der))) / 1e6,
        megabytes: 0,
      }),
    });

    await world.sync('chrome');
    const { host, pem } = realChains(data)[0]!;
    await world.sync('mozilla');
    await world.sync('mozilla', 'installed', world.feed, true);
    const chain = world.write('chain.pem', pem);
    const verify = (name: string) => (): Cost =>
      runNode(COMMAND, 'verify', chain, '--host', host, '--state', world.stateFolder(name), '--at', at);
    const verifying = await interleave(15, {
      ours: verify('chrome'),
      mozilla: verify('mozilla'),
      installed: verify('installed'),
      pkijs: () => runNode('--input-type=module', '-e', 'import "pkijs"'),
    });
    return [
      compare(
        'publish against parsing the corpus',
        seconds(publishing.ours),
        seconds(publishing.parse),
        's',
        { atMost: 2.5 },
      ),
      peak('publish', publishing.ours, 1000),
      compare('verify against importing pkijs', seconds(verifying.ours), seconds(verifying.pkijs), 's', {
        atMost: 3,
      }),
      peak('verify', verifying.ours, 150),
      compare(
        "verify with Mozilla's intermediates against without",
        seconds(verifying.installed),
        seconds(verifying.mozilla),
        's',
        { atMost: 1.15 },
      ),
    ];
  });

/** Families of a root, a cross-signed CA and 25 issuing CAs: 28 certificates and about 50 contexts each. */
async function mintFamilies(count: number): Promise<{ root: Certificate; below: Certificate[] }[]> {
  const families = [];
  for (let i = 0; i < count; i++) {
    const [root, middle, issuing] = await Promise.all(
      ['Root', 'Middle', 'Issuing'].map((name) => newParty(`${name} ${i}`)),
    );
    const issued = Array.from({ length: 25 }, (_, j) =>
      certify({ ...issuing!, name: `Issuing ${i}.${j}` }, middle!),
    );
    families.push({
      root: await certify(root!, root!),
      below: await Promise.all([certify(middle!, root!), certify(middle!, root!), ...issued]),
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
        const published = publishAnew(world, ['--view', `all=${roots}`, '--certs', certs]);
        const synced = runNode(COMMAND, ...world.syncWords('all'));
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
    return [
      compare(
        'publish and sync, 42,000 certificates against 4,200: time',
        seconds(large),
        seconds(small),
        's',
        { atMost: 12 },
      ),
      compare('The same: peak memory', megabytes(large), megabytes(small), 'MB', { atMost: 12 }),
    ];
  });
