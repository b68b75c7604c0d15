import { execFileSync } from 'node:child_process';
import { MINUTE } from '../../../shared/base/limits.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, interleave, milliseconds, spreadOf } from './harness.js';
import { type MemoryUse, WARM_UP_CONNECTIONS } from './measuring.js';
import { FIXED_YOUNG_GENERATION, growth } from './memory.js';
import { type Ask, startChild, startPeers } from './peers.js';
import { realSources } from './real-data.js';
import type { Job } from './register-process.js';

// Compares a program that is run with `--import lrplus/register` against the same program without it.

const REGISTER_FLAG = ['--import', new URL('../../../client/register.js', import.meta.url).href];

/** The same program can run 10% faster in one process than in another, so each side takes turns among several. */
const PROCESSES = 6;

/** Installs a view of Chrome's roots, all of CCADB and the demo's Root A, and returns the state folder. */
async function installRealState(world: World, data: string): Promise<string> {
  const { views, certs } = realSources(data, ['chrome']);
  const feed = world.path('real-feed');
  const chrome = [views['chrome']!, world.files.views['alpha']!].flat();
  await world.publish({ feed, views: { chrome }, certs: [...certs, world.files.intermediates] });
  await world.sync('chrome', 'chrome', feed);
  return world.stateFolder('chrome');
}

/** Times whole processes that run `code`. With `limit`, the ratio is the flag's added time divided by `limit`. */
async function runTime(work: string, env: NodeJS.ProcessEnv, code: string, limit?: number): Promise<Finding> {
  const run = (flags: string[]) => (): Promise<number> =>
    milliseconds(() => execFileSync(process.execPath, [...flags, '-e', code], { env, timeout: MINUTE }));
  const { ours, plain } = await interleave(31, { ours: run(REGISTER_FLAG), plain: run([]) });
  const finding = compare(work, ours, plain, 'ms');
  if (!limit) return finding;
  const ratio = spreadOf(ours.map((time, round) => (time - plain[round]!) / limit));
  return { ...finding, work: `${work}, time added against ${limit} ms`, ratio, target: { atMost: 1 } };
}

export const register: Benchmark = (data) =>
  World.run(async (world) => {
    const { ports } = await startPeers(world);
    const LRPLUS_STATE = await installRealState(world, data);
    const NODE_EXTRA_CA_CERTS = world.write('root.pem', world.pki.certificates.rootA.toPem());
    const env = { LRPLUS_STATE, NODE_EXTRA_CA_CERTS };
    const args = [`${ports.plain}`, `${ports.web}`];
    const start = (execArgv: string[]): Ask =>
      startChild(world, 'register-process.js', args, { env, execArgv }, 9 * MINUTE);
    const startSeveral = (execArgv: string[]): ((job: Job) => Promise<number>) => {
      const processes = Array.from({ length: PROCESSES }, () => start(execArgv));
      let turn = 0;
      return (job) => processes[turn++ % PROCESSES]!(job);
    };
    const ours = startSeveral(REGISTER_FLAG);
    const plain = startSeveral([]);
    const rate = async (work: string, job: Job, rounds: number, atLeast?: number): Promise<Finding> => {
      const warmUps = (job.name === 'handshakes' ? 2 : 12) * PROCESSES;
      const rates = await interleave(rounds, { ours: () => ours(job), plain: () => plain(job) }, warmUps);
      const unit = job.name === 'bulk' ? 'MB/s' : 'a second';
      return compare(`register: ${work}`, rates.ours, rates.plain, unit, atLeast ? { atLeast } : undefined);
    };
    const oneRequest = `https.get('https://localhost:${ports.web}', { agent: false }, (r) => r.resume())`;
    const findings = [
      await rate('bulk transfer', { name: 'bulk', times: 1 }, 151, 0.95),
      await rate('keep-alive requests', { name: 'requests', times: 1000 }, 201, 0.95),
      await rate('full handshakes', { name: 'handshakes', times: 200 }, 15),
      await runTime('register: start-up', { LRPLUS_STATE }, '0', 100),
      await runTime('register: a process that makes one request', env, oneRequest),
    ];
    const soak = start([...FIXED_YOUNG_GENERATION, ...REGISTER_FLAG]);
    const before = await soak<MemoryUse>({ name: 'soak', times: WARM_UP_CONNECTIONS } satisfies Job);
    const after = await soak<MemoryUse>({ name: 'soak', times: 20_000 } satisfies Job);
    return [...findings, growth('register', { before, after })];
  });
