import { once } from 'node:events';
import tls from 'node:tls';
import { TLS_OPTIONS } from '../../certs/tls-support.js';
import { readMessage } from '../../client/connection/message.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { hintToken, LRPLUS_TOKENS } from '../../shared/wire/alpn.js';

/** Connects to a loopback port with plain node:tls, so that only OpenSSL verifies the chain. */
export async function plainConnect(port: number, options: tls.ConnectionOptions): Promise<tls.TLSSocket> {
  const socket = tls.connect({
    ...TLS_OPTIONS,
    host: '127.0.0.1',
    port,
    servername: 'localhost',
    ...options,
  });
  await once(socket.setNoDelay(true), 'secureConnect');
  return socket.on('error', () => {});
}

/** Returns an origin's LR+ message, unverified: its reply to the hint for `profile`, or else its catalog. */
export async function fetchMessage(port: number, profile?: string): Promise<Buffer> {
  const hint = profile === undefined ? [] : [hintToken(profile as ProfileId)];
  const socket = await plainConnect(port, {
    ALPNProtocols: [LRPLUS_TOKENS.raw, ...hint],
    rejectUnauthorized: false,
  });
  return readMessage(socket).finally(() => socket.destroy());
}
