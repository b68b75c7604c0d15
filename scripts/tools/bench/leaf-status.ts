import { randomBytes, sign } from 'node:crypto';
import { Certificate } from '../../../certs/certificate.js';
import { encodeElement, TAG } from '../../../certs/der.js';
import { authorizePath, type Rules } from '../../../certs/path/authorize.js';
import { candidateOf } from '../../../certs/path/candidate.js';
import { StateFolder } from '../../../client/store/folder.js';
import { sync } from '../../../client/store/sync.js';
import { count, grouped } from '../../../shared/base/text.js';
import { loggedLeaf, makeFilter, writeFilters } from '../../lab/filters.js';
import { World } from '../../lab/world.js';
import {
  type Benchmark,
  compare,
  type Finding,
  interleave,
  microsecondsEach,
  milliseconds,
  spreadOf,
} from './harness.js';
import { outputOf } from './memory.js';
import { p256Verification } from './state.js';

// The synthetic filters match Mozilla's: 50 logs and 969 issuers, 6.1 MB for the full filter and 177 KB for a delta.
const LOGS = Array.from({ length: 50 }, () => randomBytes(32));
const ISSUERS = 969;
const FULL_BYTES = 6_126_000;
const DELTA_BYTES = 177_000;
const DELTAS = 90;
const COLUMNS = 16;
const SERIALS = 1_000_000;

function randomFilter(bytes: number, demoIssuer: string): Buffer {
  const words = Math.floor((bytes - 52 * ISSUERS - 48 * LOGS.length) / COLUMNS / 8);
  const size = Math.floor((64 * words) / ISSUERS);
  const ids = [demoIssuer, ...Array.from({ length: ISSUERS - 1 }, () => randomBytes(32).toString('hex'))];
  const issuers = new Map(ids.map((id, i) => [id, { start: i * size, size }]));
  const columns = Array.from({ length: COLUMNS }, () => randomBytes(8 * words));
  return makeFilter({ logs: LOGS, issuers, columns });
}

function bytesFinding(work: string, bytes: number, of: number, unit: string, atMost: number): Finding {
  const detail = `${count(bytes, 'byte')} for ${grouped(of)} ${unit}`;
  return { work, ratio: spreadOf([bytes / of]), target: { atMost }, detail };
}

async function leafChecks(world: World): Promise<Finding[]> {
  const { verified, attachments } = new StateFolder(world.stateFolder('alpha')).read();
  const without = { state: verified!.state };
  const withLeaves = { state: verified!.state, leaves: attachments.leaves };
  const { issuing, crossA, rootA } = world.pki.certificates;
  const minted = await Promise.all(Array.from({ length: 200 }, () => loggedLeaf(world.pki, LOGS.slice(-3))));
  const candidates = (): ReturnType<typeof candidateOf>[] =>
    minted.map(({ der }) => candidateOf([Certificate.parse(der), issuing, crossA, rootA]));
  const timed = (rules: Rules, all: ReturnType<typeof candidates>, times: number): number =>
    microsecondsEach(times, (i) => {
      try {
        authorizePath(rules, [all[i % all.length]!], undefined, rules.state.issuedAt);
      } catch {
        // The random filters revoke about one leaf in 700, and such a refusal is timed like any other check.
      }
    });
  const known = candidates();
  const { p256, first, later, none } = await interleave(11, {
    p256: p256Verification(),
    first: () => timed(withLeaves, candidates(), minted.length),
    later: () => timed(withLeaves, known, 20_000),
    none: () => timed(without, known, 20_000),
  });
  return [
    compare("A leaf's first check, lineage included, against one P-256 verification", first, p256, 'µs'),
    compare("A leaf's later checks, against checking only the lineage", later, none, 'µs'),
  ];
}

async function filters(world: World): Promise<Finding[]> {
  const sizes = [FULL_BYTES, ...Array<number>(DELTAS).fill(DELTA_BYTES)];
  const files = sizes.map((size) => randomFilter(size, world.pki.certificates.issuing.publicKey.fingerprint));
  const install = async (some: Buffer[]): ReturnType<World['sync']> => {
    await world.publish({ leafStatus: [writeFilters(world.path('crlite'), some, Date.now() - 1000)] });
    return world.sync('alpha');
  };
  await install(files.slice(0, -2));
  const { bytes, leafStatus } = await install(files);
  const pin = { publisher: world.publisher.publicKey, view: 'alpha' };
  await sync({ ...pin, feed: world.feed, state: world.stateFolder('plain'), leafStatus: false });
  const costOf = (name: string, how: 'open' | 'read'): Promise<{ milliseconds: number; megabytes: number }> =>
    outputOf('open-process.js', world.stateFolder(name), how);
  const { withLeaves, plain, read } = await interleave(11, {
    read: () => costOf('alpha', 'read'),
    withLeaves: () => costOf('alpha', 'open'),
    plain: () => costOf('plain', 'open'),
  });
  const addedTime = withLeaves.map((cost, i) => cost.milliseconds - plain[i]!.milliseconds);
  const readingTime = read.map((cost) => cost.milliseconds);
  const addedMemory = withLeaves.map((cost, i) => cost.megabytes - plain[i]!.megabytes);
  const fileSize = withLeaves.map(() => leafStatus!.bytes / 1e6);
  const newBytes = files.at(-1)!.length + files.at(-2)!.length;
  return [
    ...(await leafChecks(world)),
    compare('Time that leaf status adds to openState, against file reads', addedTime, readingTime, 'ms'),
    compare('Memory that leaf status adds, against its files', addedMemory, fileSize, 'MB', { atMost: 2 }),
    bytesFinding('Download for two new CRLite deltas', bytes, newBytes, 'new bytes', 1.1),
  ];
}

/** Builds a CRL of the demo's issuing CA. Each entry has a reason code, as most entries of real CRLs do. */
function crlOf({ pki: { issuer, certificates } }: World, serials: readonly Buffer[]): Buffer {
  const sequence = (...parts: Buffer[]): Buffer => encodeElement(TAG.sequence, ...parts);
  const time = new Date(Date.now() - 1000).toISOString().replace(/[-:T]|\.\d+/g, '');
  const date = encodeElement(TAG.generalizedTime, Buffer.from(time));
  const keyCompromise = Buffer.from('300c300a0603551d1504030a0101', 'hex');
  const entries = Buffer.concat(
    serials.map((serial) => sequence(encodeElement(TAG.integer, serial), date, keyCompromise)),
  );
  const algorithm = certificates.leaf.signed.algorithm.bytes;
  const version = Buffer.of(TAG.integer, 1, 1);
  const tbs = sequence(version, algorithm, certificates.issuing.subject.der, date, sequence(entries));
  const signature = encodeElement(TAG.bitString, Buffer.of(0), sign('sha256', tbs, issuer.privateKey));
  return sequence(tbs, algorithm, signature);
}

async function largeCrl(world: World): Promise<Finding[]> {
  const random = randomBytes(16 * (SERIALS + 1000));
  const serials = Array.from({ length: SERIALS + 1000 }, (_, i) =>
    random.subarray(16 * i, 16 * i + 16).fill(1, 0, 1),
  );
  const publishing = (some: Buffer[]): Promise<number> => {
    const leafStatus = [world.write('issuing.crl', crlOf(world, some))];
    return milliseconds(() => world.publish({ leafStatus }));
  };
  const first = await publishing(serials.slice(0, SERIALS));
  const firstSync = await world.sync('alpha');
  const next = await publishing(serials);
  const nextSync = await world.sync('alpha');
  return [
    compare('Republishing a CRL of a million serials, against first publishing it', [next], [first], 'ms'),
    bytesFinding("A new client's download for that CRL", firstSync.bytes, SERIALS, 'serials', 20),
    bytesFinding('Download after 1,000 serials are added to that CRL', nextSync.bytes, 1000, 'serials', 20),
  ];
}

export const leafStatus: Benchmark = async () => [
  ...(await World.run(filters)),
  ...(await World.run(largeCrl)),
];
