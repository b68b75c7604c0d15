import { type ChildProcessWithoutNullStreams, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { connect } from '../../../client/connect.js';
import { plainConnect } from '../../lab/probe.js';
import { World } from '../../lab/world.js';
import { compare, interleave } from './harness.js';
import { firstByte } from './measuring.js';
import { startPeers } from './peers.js';

// The client of the network benchmark. It runs in its own network namespace, and starts the servers in a second
// namespace, with a delay of 25 ms each way.

const NEAR = '192.0.2.1';
const FAR = '192.0.2.2';

function run(line: string): void {
  const [program, ...args] = line.split(' ');
  execFileSync(program!, args);
}

async function waitFor(what: string, exists: () => boolean): Promise<void> {
  for (let tries = 0; !exists(); tries++) {
    if (tries === 100) throw new Error(`${what} did not appear in 5 s`);
    await sleep(50);
  }
}

/** Creates the servers' namespace and the delayed link to it. Returns the command that enters that namespace. */
async function createLink(world: World): Promise<string> {
  // Each of these programs exits when its standard input closes, so none outlives this process.
  const start = (program: string, ...args: string[]): ChildProcessWithoutNullStreams => {
    const child = spawn(program, args);
    world.onClose(() => child.kill());
    return child;
  };
  const holder = start('unshare', '--net', 'sh', '-c', 'echo; exec cat');
  await once(holder.stdout, 'data');
  const hub = world.path('hub');
  start('vde_switch', '--hub', '--tap', 'near', '--sock', hub);
  await waitFor("vde_switch's socket", () => fs.existsSync(path.join(hub, 'ctl')));
  start('wirefilter', '-v', `${hub}:tap://far`, '-d', '25');
  await waitFor("wirefilter's device", () => fs.readFileSync('/proc/net/dev', 'utf8').includes('far:'));

  const enter = `nsenter --net --target ${holder.pid}`;
  run(`ip link set far netns ${holder.pid}`);
  for (const { ip, tap, address } of [
    { ip: 'ip', tap: 'near', address: NEAR },
    { ip: `${enter} ip`, tap: 'far', address: FAR },
  ]) {
    run(`${ip} address add ${address}/30 dev ${tap}`);
    for (const link of ['lo', tap]) run(`${ip} link set ${link} up`);
  }
  return enter;
}

const findings = await World.run(async (world) => {
  const { ports } = await startPeers(world, { within: (await createLink(world)).split(' '), host: FAR });
  const secureContext = tls.createSecureContext({ ...TLS_OPTIONS, ca: world.pki.certificates.rootA.toPem() });
  const target = { host: FAR, port: ports.lrplus, servername: 'localhost', early: true };
  const fullChain = await world.client('alpha');
  const leafOnly = await world.client('alpha', { intermediates: true });
  const waits = await interleave(21, {
    plain: () => firstByte(() => plainConnect(ports.plain, { host: FAR, secureContext })),
    fullChain: () => firstByte(() => connect({ ...target, state: fullChain })),
    leafOnly: () => firstByte(() => connect({ ...target, state: leafOnly })),
  });
  const work = 'ML-DSA-44 first byte over kernel TCP at 50 ms';
  return [
    compare(`${work}, hint with early`, waits.fullChain, waits.plain, 'ms'),
    compare(`${work}, leaf-only with early`, waits.leafOnly, waits.plain, 'ms', { atMost: 0.8 }),
  ];
}, 'ml-dsa-44');
process.stdout.write(JSON.stringify(findings));
