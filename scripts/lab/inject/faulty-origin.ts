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

/** What a misbehaving origin does. This server shares no code path with the production origin. */
export interface WireFault {
  /** The view of the client that the fault is meant for, and its profile. */
  readonly view: string;
  readonly profile: ProfileId;
  /** Whether that client has installed its view's intermediates. */
  readonly intermediates?: boolean;
  readonly key: string;
  /** Leaf first. */
  readonly chain: readonly Certificate[];
  /** Null: LR+ is not negotiated. A selector is put in a catalog for a client that gives no hint. */
  readonly message: Uint8Array | null;
  /** After the message: go on as usual (the default), close, or go silent. */
  readonly afterwards?: 'close' | 'stall';
  /** Milliseconds between the bytes of the message. */
  readonly drip?: number;
}

function messageFor({ message, profile }: WireFault, hinted: boolean): Uint8Array {
  const keep = hinted || message!.length === 0 || isCatalog(message!);
  return keep ? message! : encodeCatalog([{ profile, selector: message! }]);
}

/**
 * With a tally, the origin speaks first and counts what it hears. Without one it is an HTTP server, which
 * waits to be asked: Node 24, for one, drops a connection whose answer comes before the request.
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
    tally?.listen(socket);
    const message =
      fault.message && socket.alpnProtocol ? messageFor(fault, hinted.has(socket)) : new Uint8Array();
    const step = fault.drip === undefined ? message.length : 1;
    for (let at = 0; at < message.length && !socket.destroyed; at += step) {
      await new Promise((resolve) => socket.write(message.subarray(at, at + step), resolve));
      if (fault.drip) await sleep(fault.drip, undefined, { ref: false });
    }
    if (fault.afterwards === 'close') socket.end();
    if (fault.afterwards || socket.destroyed) return;
    if (tally) tally.speak(socket);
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
