import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { certify } from '../../../certs/mint.js';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { connect } from '../../../client/connect.js';
import type { ConnectOptions } from '../../../client/options.js';
import { plainConnect } from '../../lab/probe.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, inParallel, interleave, milliseconds } from './harness.js';
import { BULK_BYTES, exchange, firstByte } from './measuring.js';
import { startPeers } from './peers.js';

const HANDSHAKES = 400;

type Open = () => Promise<Duplex>;

async function perSecond(open: Open): Promise<number> {
  return (
    (1000 * HANDSHAKES) /
    (await milliseconds(() => inParallel(HANDSHAKES, 8, async () => exchange(await open()))))
  );
}

async function throughput(open: Open): Promise<number> {
  const socket = await open();
  return BULK_BYTES / 1000 / (await milliseconds(() => exchange(socket, 'bulk')));
}

export const connections: Benchmark = () =>
  World.run(async (world) => {
    const leaf = await certify(world.pki.server, world.pki.issuer, {
      hosts: ['localhost', '*.bench.example'],
    });
    const { ports } = await startPeers(world, { leaf });
    const state = await world.client('alpha');
    // The peer at its best: one context for all connections, and a single root.
    const secureContext = tls.createSecureContext({
      ...TLS_OPTIONS,
      ca: world.pki.certificates.rootA.toPem(),
    });
    const plain =
      (port: number): Open =>
      () =>
        plainConnect(port, { secureContext });
    const ours =
      (port: number, options: Partial<ConnectOptions>): Open =>
      () =>
        connect({ host: '127.0.0.1', port, servername: 'localhost', state, ...options });
    const installed = await world.client('alpha', { intermediates: true });
    const handshakes = (
      nextName: () => string,
    ): Promise<Record<'plain' | 'hint' | 'derived' | 'leafOnly' | 'installed', number[]>> => {
      const rateWith = (options: Partial<ConnectOptions>) => (): Promise<number> =>
        perSecond(() => ours(ports.lrplus, { ...options, servername: nextName() })());
      return interleave(
        15,
        {
          plain: () => perSecond(() => plainConnect(ports.plain, { secureContext, servername: nextName() })),
          hint: rateWith({ mode: 'hint' }),
          derived: rateWith({ mode: 'derived' }),
          leafOnly: rateWith({ mode: 'hint', state: installed }),
          installed: rateWith({ mode: 'derived', state: installed }),
        },
        4,
      );
    };

    // First, because after thousands of handshakes glibc keeps giving back and faulting in the pages of the
    // read buffers, which slows any contender's transfer up to threefold at random.
    const bulk = await interleave(151, {
      plain: () => throughput(plain(ports.plain)),
      hint: () => throughput(ours(ports.lrplus, {})),
      early: () => throughput(ours(ports.lrplus, { early: true })),
    });
    const rates = await handshakes(() => 'localhost');
    const waits = await interleave(15, {
      plain: () => firstByte(plain(ports.distantPlain)),
      derived: () => firstByte(ours(ports.distantLrplus, { mode: 'derived' })),
      early: () => firstByte(ours(ports.distantLrplus, { early: true })),
      hint: () => firstByte(ours(ports.distantLrplus, {})),
    });
    // Under a name never used before, the client reads the chain, and parses and checks the leaf, anew.
    let names = 0;
    const first = await handshakes(() => `site-${names++}.bench.example`);
    const atFirstContact = (how: string, rate: number[], atLeast: number): Finding =>
      compare(`Full handshakes at first contact, ${how}`, rate, first.plain, 'a second', { atLeast });
    return [
      compare('Full handshakes, hint', rates.hint, rates.plain, 'a second', { atLeast: 0.9 }),
      compare('Full handshakes, derived', rates.derived, rates.plain, 'a second', { atLeast: 1 }),
      compare('Full handshakes, leaf-only', rates.leafOnly, rates.plain, 'a second', { atLeast: 1.25 }),
      atFirstContact('hint', first.hint, 0.9),
      atFirstContact('derived', first.derived, 0.9),
      atFirstContact('leaf-only', first.leafOnly, 1),
      atFirstContact('derived with installed intermediates', first.installed, 1),
      compare('First byte at 50 ms, derived', waits.derived, waits.plain, 'ms', { atMost: 1.05 }),
      compare('First byte at 50 ms, hint with early', waits.early, waits.plain, 'ms', { atMost: 1.05 }),
      compare('First byte at 50 ms, hint', waits.hint, waits.plain, 'ms'),
      compare('Bulk transfer', bulk.hint, bulk.plain, 'MB/s', { atLeast: 0.97 }),
      compare('Bulk transfer with early', bulk.early, bulk.plain, 'MB/s'),
    ];
  });
