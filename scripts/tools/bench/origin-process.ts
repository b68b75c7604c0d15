import fs from 'node:fs';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import { createOrigin } from '../../../origin/origin.js';
import { listen } from '../../../shared/io/listen.js';
import { wiretap } from '../../lab/wiretap.js';
import { BULK_BYTES, settledMemory } from './measuring.js';
import type { Ports } from './peers.js';

// The servers for the connection benchmarks: plain TLS, plain HTTPS and an LR+ origin, all with the same chain.
// The process sends its parent their ports, and then replies to every message with its memory use.

const [key, cert, feed, publisher, host] = process.argv.slice(2) as [string, string, string, string, string];
const block = Buffer.alloc(256 * 1024);

function sendBulk(socket: Duplex, left: number): void {
  for (let rest = left - block.length; rest >= 0; rest -= block.length) {
    if (!socket.write(block)) return void socket.once('drain', () => sendBulk(socket, rest));
  }
  socket.end();
}

function answer(socket: Duplex): void {
  socket
    .on('error', () => {})
    .once('data', (request: Buffer) =>
      request.toString() === 'bulk' ? sendBulk(socket, BULK_BYTES) : socket.end('!'),
    );
}

const options = { ...TLS_OPTIONS, key: fs.readFileSync(key), cert: fs.readFileSync(cert), noDelay: true };
const plain = await listen(tls.createServer(options, answer), 0, host);
const web = await listen(https.createServer(options, (_, response) => response.end('!')));
const lrplus = await (await createOrigin({ key, cert, feed, publisher, onStream: answer })).listen(0, host);
const { port: distantPlain } = await wiretap(plain, 25);
const { port: distantLrplus } = await wiretap(lrplus, 25);

process.on('disconnect', () => process.exit());
process.on('message', () => void sleep(100).then(() => process.send!(settledMemory())));
process.send!({ plain, web, lrplus, distantPlain, distantLrplus } satisfies Ports);
