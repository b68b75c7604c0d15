import { once } from 'node:events';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { inParallel, milliseconds } from './harness.js';
import { BULK_BYTES, exchange, settledMemory } from './measuring.js';

// A program that knows nothing of lrplus. It does the work that a message names, and answers with the figure.

const [rawPort, webPort] = process.argv.slice(2).map(Number) as [number, number];
const target = { host: '127.0.0.1', servername: 'localhost' };
const agent = new https.Agent({ keepAlive: true });
const secureContext = tls.createSecureContext();

const open = (options?: tls.ConnectionOptions): Duplex =>
  tls.connect({ ...target, port: rawPort, secureContext, ...options }).setNoDelay();

function request(): Promise<unknown> {
  return new Promise((resolve, reject) =>
    https
      .get({ ...target, port: webPort, agent }, (response) => response.resume().on('end', resolve))
      .on('error', reject),
  );
}

/** One in four is refused, for its name. */
function connection(i: number): Promise<unknown> {
  return i % 4 === 3 ? once(open({ servername: 'other.example' }), 'error') : exchange(open());
}

async function perSecond(times: number, work: (index: number) => Promise<unknown>): Promise<number> {
  return (1000 * times) / (await milliseconds(() => inParallel(times, 8, work)));
}

const WORK = {
  requests: (times: number) => perSecond(times, request),
  handshakes: (times: number) => perSecond(times, () => exchange(open())),
  bulk: async () => BULK_BYTES / 1000 / (await milliseconds(() => exchange(open(), 'bulk'))),
  soak: async (times: number) => (await perSecond(times, connection), settledMemory()),
};

export type Work = typeof WORK;

process.on('disconnect', () => process.exit());
process.on('message', ([name, times]: [keyof Work, number]) => {
  void WORK[name](times).then((figure) => process.send!(figure));
});
