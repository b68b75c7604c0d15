import type * as Http2 from 'node:http2';
import { InputError } from '../../shared/base/errors.js';
import { openConnection } from '../connect.js';
import { contextOf } from '../installed-state.js';
import { type ClientOptions, type ConnectOptions, warnOfOthers } from '../options.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import { parseHttpsUrl } from './url.js';

export interface Http2Options extends ClientOptions, Pick<ConnectOptions, 'socket' | 'path'> {
  readonly servername?: string | undefined;
  /** Aborts the attempt to connect. */
  readonly signal?: AbortSignal | undefined;
  readonly settings?: Http2.Settings | undefined;
}

export type VerifiedSession = Http2.ClientHttp2Session & { readonly lrplus: ConnectionVerdict };

/** `http2.connect` over a verified connection. A later refusal ends the session and its streams with the reason. */
export async function connectHttp2(authority: string | URL, options: Http2Options): Promise<VerifiedSession> {
  const { url, host, port } = parseHttpsUrl(authority);
  warnOfOthers('connectHttp2', options, ['servername', 'signal', 'settings', 'socket', 'path', 'timeout']);
  const http2 = await import('node:http2');
  const socket = await openConnection({ resume: true, ...options, host, port, protocols: ['h2'] });
  if (socket.lrplus.protocol !== 'h2') {
    socket.destroy();
    throw new InputError(`${url.host} does not speak HTTP/2`, 'no-connection');
  }
  const session = http2.connect(url, { settings: options.settings, createConnection: () => socket });
  // Streams get the same error, so an idle session need not crash a program that has no listener.
  session.on('error', () => {});
  const request = session.request.bind(session);
  const context = contextOf(options.state);
  session.request = (...args) => (context.review(), request(...args));
  return Object.defineProperty(session as VerifiedSession, 'lrplus', { get: () => socket.lrplus });
}
