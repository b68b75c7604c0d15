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

// The client of the network benchmark, alone in a network namespace. The servers are in another, 25 ms away.

const NEAR = '192.0.2.1';
const FAR = '192.0.2.2';

function run(line: string): void {
  const [program, ...words] = line.split(' ');
  execFileSync(program!, words);
}

async function waitFor(what: string, isThere: () => boolean): Promise<void> {
  for (let tries = 0; !isThere(); tries++) {
    if (tries === 100) throw new Error(`${what} did not appear in 5 s`);
    await sleep(50);
  }
}

/** Makes the far namespace and the wire to it, and gives the command that enters it. */
async function layWire(world: World): Promise<string> {
  // Each of these ends when its input closes.
  const start = (program: string, ...words: string[]): ChildProcessWithoutNullStreams => {
    const child = spawn(program, words);
    world.onClose(() => child.kill());
    return child;
  };
  const holder = start('unshare', '--net', 'sh', '-c', 'echo; exec cat');
  await once(holder.stdout, 'data');
  const hub = world.path('hub');
  start('vde_switch', '--hub', '--tap', 'near', '--sock', hub);
  await waitFor('the hub', () => fs.existsSync(path.join(hub, 'ctl')));
  start('wirefilter', '-v', `${hub}:tap://far`, '-d', '25');
  await waitFor('the far end of the wire', () => fs.readFileSync('/proc/net/dev', 'utf8').includes('far:'));

  const enter = `nsenter --net --target ${holder.pid}`;
  run(`ip link set far netns ${holder.pid}`);
  for (const [ip, tap, address] of [
    ['ip', 'near', NEAR],
    [`${enter} ip`, 'far', FAR],
  ]) {
    run(`${ip} address add ${address}/30 dev ${tap}`);
    for (const link of ['lo', tap]) run(`${ip} link set ${link} up`);
  }
  return enter;
}

const findings = await World.run(async (world) => {
  const { ports } = await startPeers(world, { within: (await layWire(world)).split(' '), host: FAR });
  const secureContext = tls.createSecureContext({ ...TLS_OPTIONS, ca: world.pki.certificates.rootA.toPem() });
  const target = { host: FAR, port: ports.lrplus, servername: 'localhost', early: true };
  const whole = await world.client('alpha');
  const alone = await world.client('alpha', { intermediates: true });
  const waits = await interleave(21, {
    plain: () => firstByte(() => plainConnect(ports.plain, { host: FAR, secureContext })),
    whole: () => firstByte(() => connect({ ...target, state: whole })),
    alone: () => firstByte(() => connect({ ...target, state: alone })),
  });
  const work = 'ML-DSA-44 first byte over kernel TCP at 50 ms';
  return [
    compare(`${work}, hint with early`, waits.whole, waits.plain, 'ms'),
    compare(`${work}, leaf-only with early`, waits.alone, waits.plain, 'ms', { atMost: 0.8 }),
  ];
}, 'ml-dsa-44');
process.stdout.write(JSON.stringify(findings));
