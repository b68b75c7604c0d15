import { once } from 'node:events';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { milliseconds } from './harness.js';
import { BULK_BYTES, exchange, perSecond, settledMemory } from './measuring.js';

// The program that the register benchmark measures. It uses only Node's own TLS and HTTPS clients. For each
// message from its parent, it runs the job that the message names and replies with the result.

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

/** Makes one connection. Every fourth connection uses the wrong server name, and is refused. */
function connection(i: number): Promise<unknown> {
  return i % 4 === 3 ? once(open({ servername: 'other.example' }), 'error') : exchange(open());
}

const JOBS = {
  requests: (times: number) => perSecond(times, request),
  handshakes: (times: number) => perSecond(times, () => exchange(open())),
  bulk: async () => BULK_BYTES / 1000 / (await milliseconds(() => exchange(open(), 'bulk'))),
  soak: (times: number) => perSecond(times, connection).then(settledMemory),
};

export type Job = { readonly name: keyof typeof JOBS; readonly times: number };

process.on('disconnect', () => process.exit());
process.on('message', ({ name, times }: Job) => void JOBS[name](times).then((reply) => process.send!(reply)));
