import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { certify } from '../../../certs/mint.js';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { connect } from '../../../client/connect.js';
import type { ConnectOptions } from '../../../client/options.js';
import { plainConnect } from '../../lab/probe.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, interleave, milliseconds } from './harness.js';
import { BULK_BYTES, exchange, firstByte, perSecond } from './measuring.js';
import { startPeers } from './peers.js';

// Compares handshake rate, time to first byte and throughput with plain node:tls.

const HANDSHAKES = 400;

/** Returns megabytes a second, not counting the handshake. */
async function throughput(open: () => Promise<Duplex>): Promise<number> {
  const socket = await open();
  return BULK_BYTES / 1000 / (await milliseconds(() => exchange(socket, 'bulk')));
}

export const connections: Benchmark = () =>
  World.run(async (world) => {
    const { server, issuer, certificates } = world.pki;
    const leaf = await certify(server, issuer, { hosts: ['localhost', '*.bench.example'] });
    const { ports } = await startPeers(world, { leaf });
    const state = await world.client('alpha');
    const installed = await world.client('alpha', { intermediates: true });
    // Plain TLS gets its fastest set-up: one context for all connections, and a single root.
    const secureContext = tls.createSecureContext({ ...TLS_OPTIONS, ca: certificates.rootA.toPem() });
    const plain = (port: number, servername = 'localhost'): Promise<Duplex> =>
      plainConnect(port, { secureContext, servername });
    const ours = (port: number, options: Partial<ConnectOptions> = {}): Promise<Duplex> =>
      connect({ host: '127.0.0.1', port, servername: 'localhost', state, ...options });

    type Rates = Record<'plain' | 'hint' | 'derived' | 'leafOnly' | 'installed', number[]>;
    function handshakeRates(nextName: () => string): Promise<Rates> {
      const rate = (open: (servername: string) => Promise<Duplex>) => (): Promise<number> =>
        perSecond(HANDSHAKES, async () => exchange(await open(nextName())));
      const contenders = {
        plain: rate((servername) => plain(ports.plain, servername)),
        hint: rate((servername) => ours(ports.lrplus, { servername, mode: 'hint' })),
        derived: rate((servername) => ours(ports.lrplus, { servername, mode: 'derived' })),
        leafOnly: rate((servername) => ours(ports.lrplus, { servername, mode: 'hint', state: installed })),
        installed: rate((servername) =>
          ours(ports.lrplus, { servername, mode: 'derived', state: installed }),
        ),
      };
      return interleave(15, contenders, 4);
    }

    // Bulk transfer runs first. After thousands of handshakes, glibc keeps releasing the pages of the read
    // buffers and faulting them back in, which slows any contender's transfer up to threefold at random.
    const bulk = await interleave(151, {
      plain: () => throughput(() => plain(ports.plain)),
      hint: () => throughput(() => ours(ports.lrplus)),
      early: () => throughput(() => ours(ports.lrplus, { early: true })),
    });
    const rates = await handshakeRates(() => 'localhost');
    const waits = await interleave(15, {
      plain: () => firstByte(() => plain(ports.distantPlain)),
      derived: () => firstByte(() => ours(ports.distantLrplus, { mode: 'derived' })),
      early: () => firstByte(() => ours(ports.distantLrplus, { early: true })),
      hint: () => firstByte(() => ours(ports.distantLrplus)),
    });
    // A new server name misses the client's caches, so the client must read the chain and check the leaf again.
    let names = 0;
    const first = await handshakeRates(() => `site-${names++}.bench.example`);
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
