import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { MINUTE } from '../../../shared/base/limits.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, interleave, milliseconds, spreadOf } from './harness.js';
import { FIXED_YOUNG_GENERATION, growth } from './memory.js';
import { type Ports, startPeers } from './peers.js';
import { realSources } from './real-data.js';
import type { Work } from './register-process.js';

const FLAG = ['--import', new URL('../../../client/register.js', import.meta.url).href];

const PROCESSES = 6;

type Program = <Name extends keyof Work>(name: Name, times?: number) => ReturnType<Work[Name]>;

/** Chrome's roots and all of CCADB, with the demo's root among them. */
async function installRealState(world: World, data: string): Promise<string> {
  const { views, certs } = realSources(data, ['chrome']);
  const feed = world.path('real-feed');
  await world.publish({
    feed,
    views: { chrome: [views['chrome']!, world.files.views['alpha']!].flat() },
    certs: [...certs, world.files.intermediates],
  });
  await world.sync('chrome', 'chrome', feed);
  return world.stateFolder('chrome');
}

function start(world: World, { plain, web }: Ports, env: NodeJS.ProcessEnv, execArgv: string[]): Program {
  const child = fork(new URL('register-process.js', import.meta.url), [`${plain}`, `${web}`], {
    env,
    execArgv,
  });
  world.onClose(() => child.kill());
  return (async (name, times) => {
    child.send([name, times]);
    return (await once(child, 'message', { signal: AbortSignal.timeout(9 * MINUTE) }))[0] as unknown;
  }) as Program;
}

/** Two processes of one program can differ by a tenth for life, so each side has several, which take turns. */
function several(...args: Parameters<typeof start>): Program {
  const programs = Array.from({ length: PROCESSES }, () => start(...args));
  let turn = 0;
  return (name, times) => programs[turn++ % PROCESSES]!(name, times);
}

async function added(work: string, env: NodeJS.ProcessEnv, code: string, limit?: number): Promise<Finding> {
  const run = (flags: string[]) => (): Promise<number> =>
    milliseconds(() => execFileSync(process.execPath, [...flags, '-e', code], { env, timeout: MINUTE }));
  const { ours, plain } = await interleave(31, { ours: run(FLAG), plain: run([]) });
  const finding = compare(work, ours, plain, 'ms');
  if (!limit) return finding;
  const ratio = spreadOf(ours.map((time, round) => (time - plain[round]!) / limit));
  return { ...finding, work: `${work}, time added against ${limit} ms`, ratio, target: { atMost: 1 } };
}

export const register: Benchmark = (data) =>
  World.run(async (world) => {
    const { ports } = await startPeers(world, {});
    const LRPLUS_STATE = await installRealState(world, data);
    const env = {
      LRPLUS_STATE,
      NODE_EXTRA_CA_CERTS: world.write('root.pem', world.pki.certificates.rootA.toPem()),
    };
    const ours = several(world, ports, env, FLAG);
    const plain = several(world, ports, env, []);
    const race = async (
      work: string,
      name: 'requests' | 'handshakes' | 'bulk',
      rounds: number,
      times: number,
      unit: string,
      atLeast?: number,
    ): Promise<Finding> => {
      const figures = await interleave(
        rounds,
        { ours: () => ours(name, times), plain: () => plain(name, times) },
        (name === 'handshakes' ? 2 : 12) * PROCESSES,
      );
      return compare(
        `register: ${work}`,
        figures.ours,
        figures.plain,
        unit,
        atLeast ? { atLeast } : undefined,
      );
    };
    const findings = [
      await race('bulk transfer', 'bulk', 151, 1, 'MB/s', 0.95),
      await race('keep-alive requests', 'requests', 201, 1000, 'a second', 0.95),
      await race('full handshakes', 'handshakes', 15, 200, 'a second'),
      await added('register: start-up', { LRPLUS_STATE }, '0', 100),
      await added(
        'register: a process that makes one request',
        env,
        `https.get('https://localhost:${ports.web}', { agent: false }, (r) => r.resume())`,
      ),
    ];
    const soaked = start(world, ports, env, [...FIXED_YOUNG_GENERATION, ...FLAG]);
    const before = await soaked('soak', 4000);
    const after = await soaked('soak', 20_000);
    return [...findings, growth('register', { before, after })];
  });
