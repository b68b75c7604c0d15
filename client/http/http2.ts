import type * as Http2 from 'node:http2';
import { InputError } from '../../shared/base/errors.js';
import { openConnection } from '../connect.js';
import { checkBefore } from '../connection/write-checks.js';
import { contextOf } from '../installed-state.js';
import { type ClientOptions, type ConnectOptions, warnOfUnsupported } from '../options.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import { parseHttpsUrl } from './url.js';

export interface Http2Options extends ClientOptions, Pick<ConnectOptions, 'socket' | 'path'> {
  /** The name that the server's certificate must be valid for, also sent as SNI. Default: the host of the address. */
  readonly servername?: string | undefined;
  /** Aborts the attempt to connect. It has no effect once the connection is verified. */
  readonly signal?: AbortSignal | undefined;
  /** The initial HTTP/2 settings, as for `http2.connect`. */
  readonly settings?: Http2.Settings | undefined;
}

const HTTP2_OPTIONS = ['servername', 'signal', 'settings', 'socket', 'path', 'timeout'];

/** An HTTP/2 session with the verdict on its connection in `lrplus`. */
export type VerifiedSession = Http2.ClientHttp2Session & { readonly lrplus: ConnectionVerdict };

/**
 * Like `http2.connect`, but resolves once LR+ has verified the connection. If the lineage is later refused, the session
 * and its streams end with the `Rejection`.
 */
export async function connectHttp2(authority: string | URL, options: Http2Options): Promise<VerifiedSession> {
  const { url, host, port } = parseHttpsUrl(authority);
  warnOfUnsupported('connectHttp2', options, HTTP2_OPTIONS);
  const http2 = await import('node:http2');
  const socket = await openConnection({ resume: true, ...options, host, port, protocols: ['h2'] });
  if (socket.lrplus.protocol !== 'h2') {
    socket.destroy();
    throw new InputError(`${url.host} does not speak HTTP/2`, 'no-connection');
  }
  const session = http2.connect(url, { settings: options.settings, createConnection: () => socket });
  // Open streams get the session's error too. This listener keeps an idle session's error from crashing the program.
  session.on('error', () => {});
  const context = contextOf(options.state);
  checkBefore(session, ['request'], () => context.review());
  return Object.defineProperty(session as VerifiedSession, 'lrplus', { get: () => socket.lrplus });
}
