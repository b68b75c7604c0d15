import http from 'node:http';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { type Certificate, pemOf } from '../../../certs/certificate.js';
import { TLS_OPTIONS } from '../../../certs/tls-support.js';
import type { ProfileId } from '../../../shared/base/identity.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { HINT_PREFIX, LRPLUS_TOKENS } from '../../../shared/wire/alpn.js';
import { encodeCatalog, isCatalog } from '../../../shared/wire/message.js';
import { type LocalServer, serveLocally } from '../servers.js';
import type { ByteTally } from './tally.js';

/** What a misbehaving origin does. The production origin has no code for any of these faults. */
export interface WireFault {
  /** The view and profile of the client that the fault is meant for. */
  readonly view: string;
  readonly profile: ProfileId;
  /** Whether the client has installed its view's intermediates. */
  readonly intermediates?: boolean;
  readonly key: string;
  /** The certificates to send, leaf first. */
  readonly chain: readonly Certificate[];
  /** The LR+ message, or null to not negotiate LR+. A client that sends no hint gets a selector inside a catalog. */
  readonly message: Uint8Array | null;
  /** Whether to close or go silent after the message. By default the origin goes on to serve the client. */
  readonly afterwards?: 'close' | 'stall';
  /** If set, the message is sent one byte at a time, with this many milliseconds between bytes. */
  readonly byteDelay?: number;
}

function messageFor({ message, profile }: WireFault, hinted: boolean): Uint8Array {
  if (!message?.length) return new Uint8Array();
  return hinted || isCatalog(message) ? message : encodeCatalog([{ profile, selector: message }]);
}

/**
 * With a tally, the origin responds at once and counts the bytes that it receives. Without a tally it is an HTTP
 * server that waits for a request, because clients such as Node 24's drop a connection that responds first.
 */
export function startFaultyOrigin(
  fault: WireFault,
  { tally, port = 0 }: { readonly tally?: ByteTally; readonly port?: number },
): Promise<LocalServer> {
  const hinted = new WeakSet<object>();
  const answer = (_: unknown, response: { end(body: string): unknown }): unknown => response.end('secret\n');
  const h1 = http.createServer(answer);
  const h2 = http2.createServer(answer);
  const served = fault.message ? Object.values(LRPLUS_TOKENS) : ['http/1.1'];

  async function misbehave(socket: tls.TLSSocket): Promise<void> {
    socket
      .on('error', () => {})
      .setNoDelay(true)
      .setTimeout(LIMITS.idleTimeout, () => socket.destroy());
    tally?.count(socket);
    const message = socket.alpnProtocol ? messageFor(fault, hinted.has(socket)) : new Uint8Array();
    const step = fault.byteDelay === undefined ? message.length : 1;
    for (let at = 0; at < message.length && !socket.destroyed; at += step) {
      await new Promise((resolve) => socket.write(message.subarray(at, at + step), resolve));
      if (fault.byteDelay) await sleep(fault.byteDelay, undefined, { ref: false });
    }
    if (fault.afterwards === 'close') socket.end();
    if (fault.afterwards || socket.destroyed) return;
    if (tally) tally.respond(socket);
    else (socket.alpnProtocol === LRPLUS_TOKENS.h2 ? h2 : h1).emit('connection', socket);
  }

  const server = tls.createServer(
    {
      ...TLS_OPTIONS,
      key: fault.key,
      cert: pemOf(fault.chain),
      ALPNCallback({ protocols }) {
        if (protocols.some((token) => token.startsWith(HINT_PREFIX))) hinted.add(this);
        return served.find((token) => protocols.includes(token));
      },
    },
    (socket) => void misbehave(socket),
  );
  return serveLocally(server, port);
}
