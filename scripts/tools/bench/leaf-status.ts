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

// The shape of Mozilla's files: 50 logs and 969 issuers in each, 6.1 MB for the full filter and 177 KB for a delta.
const LOGS = Array.from({ length: 50 }, () => randomBytes(32));
const ISSUERS = 969;
const FULL_BYTES = 6_126_000;
const DELTA_BYTES = 177_000;
const DELTAS = 90;
const COLUMNS = 16;
const SERIALS = 1_000_000;

function randomFilter(bytes: number, ours: string): Buffer {
  const words = Math.floor((bytes - 52 * ISSUERS - 48 * LOGS.length) / COLUMNS / 8);
  const size = Math.floor((64 * words) / ISSUERS);
  const ids = [ours, ...Array.from({ length: ISSUERS - 1 }, () => randomBytes(32).toString('hex'))];
  const issuers = new Map(ids.map((id, i) => [id, { start: i * size, size }]));
  return makeFilter({
    logs: LOGS,
    issuers,
    columns: Array.from({ length: COLUMNS }, () => randomBytes(8 * words)),
  });
}

function bytesFinding(work: string, bytes: number, of: number, unit: string, atMost: number): Finding {
  return {
    work,
    ratio: spreadOf([bytes / of]),
    target: { atMost },
    detail: `${count(bytes, 'byte')} for ${grouped(of)} ${unit}`,
  };
}

async function checks(world: World): Promise<Finding[]> {
  const { verified, leaves } = new StateFolder(world.stateFolder('alpha')).read();
  const without = { state: verified!.state };
  const withLeaves = { state: verified!.state, leaves: leaves.status };
  const { issuing, crossA, rootA } = world.pki.certificates;
  const minted = await Promise.all(Array.from({ length: 200 }, () => loggedLeaf(world.pki, LOGS.slice(-3))));
  const candidates = (): ReturnType<typeof candidateOf>[] =>
    minted.map(({ der }) => candidateOf([Certificate.parse(der), issuing, crossA, rootA]));
  const timed = (rules: Rules, all: ReturnType<typeof candidates>, times: number): number =>
    microsecondsEach(times, (i) => {
      try {
        authorizePath(rules, [all[i % all.length]!], undefined, rules.state.issuedAt);
      } catch {
        // Random columns revoke one leaf in 700.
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
    compare('A later one, against the lineage alone', later, none, 'µs'),
  ];
}

async function filters(world: World): Promise<Finding[]> {
  const ours = world.pki.certificates.issuing.publicKey.fingerprint;
  const files = [FULL_BYTES, ...Array<number>(DELTAS).fill(DELTA_BYTES)].map((bytes) =>
    randomFilter(bytes, ours),
  );
  const install = async (some: Buffer[]): ReturnType<World['sync']> => {
    await world.publish({ leafStatus: [writeFilters(world.path('crlite'), some, Date.now() - 1000)] });
    return world.sync('alpha');
  };
  await install(files.slice(0, -2));
  const { bytes, leafStatus } = await install(files);
  const { feed, publisher } = world;
  await sync({
    feed,
    publisher: publisher.publicKey,
    view: 'alpha',
    state: world.stateFolder('plain'),
    leafStatus: false,
  });
  type Cost = Record<'milliseconds' | 'megabytes', number>;
  const opening =
    (name: string, how = 'open') =>
    (): Promise<Cost> =>
      outputOf('open-process.js', world.stateFolder(name), how);
  const { held, plain, read } = await interleave(11, {
    read: opening('alpha', 'read'),
    held: opening('alpha'),
    plain: opening('plain'),
  });
  const added = held.map(({ megabytes }, i) => megabytes - plain[i]!.megabytes);
  return [
    ...(await checks(world)),
    compare(
      'The time that it adds to opening the state, against reading its files',
      held.map((cost, i) => cost.milliseconds - plain[i]!.milliseconds),
      read.map((cost) => cost.milliseconds),
      'ms',
    ),
    compare(
      'The memory that it adds, against its files',
      added,
      added.map(() => leafStatus!.bytes / 1e6),
      'MB',
      { atMost: 2 },
    ),
    bytesFinding(
      'A sync with two new deltas',
      bytes,
      files.at(-1)!.length + files.at(-2)!.length,
      'new bytes',
      1.1,
    ),
  ];
}

/** The issuing CA's CRL. Each entry has a reason, as real ones mostly do. */
function crlOf({ pki: { issuer, certificates } }: World, serials: readonly Buffer[]): Buffer {
  const sequence = (...parts: Buffer[]): Buffer => encodeElement(TAG.sequence, ...parts);
  const date = encodeElement(
    TAG.generalizedTime,
    Buffer.from(new Date(Date.now() - 1000).toISOString().replace(/[-:T]|\.\d+/g, '')),
  );
  const keyCompromise = Buffer.from('300c300a0603551d1504030a0101', 'hex');
  const entries = Buffer.concat(
    serials.map((serial) => sequence(encodeElement(TAG.integer, serial), date, keyCompromise)),
  );
  const algorithm = certificates.leaf.signed.algorithm.bytes;
  const tbs = sequence(
    Buffer.of(TAG.integer, 1, 1),
    algorithm,
    certificates.issuing.subject.der,
    date,
    sequence(entries),
  );
  return sequence(
    tbs,
    algorithm,
    encodeElement(TAG.bitString, Buffer.of(0), sign('sha256', tbs, issuer.privateKey)),
  );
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
  const whole = await world.sync('alpha');
  const next = await publishing(serials);
  return [
    compare('Publishing a CRL of a million serials again, against at first', [next], [first], 'ms'),
    bytesFinding('What a new client fetches for it', whole.bytes, SERIALS, 'serials', 20),
    bytesFinding(
      'What it fetches when a thousand are added',
      (await world.sync('alpha')).bytes,
      1000,
      'serials',
      20,
    ),
  ];
}

export const leafStatus: Benchmark = async () => [
  ...(await World.run(filters)),
  ...(await World.run(largeCrl)),
];
