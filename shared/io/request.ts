import http, { type IncomingMessage } from 'node:http';
import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import { VERSION } from '../base/version.js';
import { asFresh } from './fresh-socket.js';
import { OWN_DOWNLOAD } from './own-download.js';
import { hostOf, portOf, proxyCredentials, proxyFor } from './proxy.js';

export interface Request {
  readonly headers: Readonly<Record<string, string>>;
  /** A request with a body is a POST. */
  readonly body: Uint8Array | undefined;
  /** The connection stays open until this signal aborts, so the caller must abort it when done. */
  readonly signal: AbortSignal;
}

/** Extra options for `net.connect` or `tls.connect`. */
type SocketOptions = Partial<net.TcpNetConnectOpts> & { socket?: Socket | undefined; [OWN_DOWNLOAD]?: true };

function open(url: URL, signal: AbortSignal, options: SocketOptions): Socket {
  signal.throwIfAborted();
  const host = hostOf(url);
  const port = portOf(url);
  const socket =
    url.protocol === 'https:'
      ? tls.connect({ ...options, host, port, ...(!net.isIP(host) && { servername: host }) })
      : net.connect({ ...options, host, port });
  signal.addEventListener('abort', () => socket.destroy(signal.reason as Error), { once: true });
  // The HTTP request reports socket errors. This listener keeps an error after the request from crashing the process.
  return socket.on('error', () => {});
}

function exchange(
  socket: Socket,
  options: { method: string; path: string } & Pick<Request, 'headers'>,
  body?: Uint8Array,
): Promise<IncomingMessage> {
  const headers = { 'user-agent': `lrplus/${VERSION}`, ...options.headers };
  return new Promise((resolve, reject) => {
    http
      .request({ ...options, headers, createConnection: () => asFresh(socket) })
      .on('response', resolve)
      .on('connect', resolve)
      .on('error', reject)
      .end(body);
  });
}

/** Opens a CONNECT tunnel to `url`, which stays open until `signal` aborts. */
export async function tunnelTo(
  url: URL,
  proxy: URL,
  signal: AbortSignal,
  options: SocketOptions,
): Promise<Socket> {
  const socket = open(proxy, signal, options);
  const target = `${url.hostname}:${portOf(url)}`;
  const headers = { host: target, ...proxyCredentials(proxy) };
  const { statusCode } = await exchange(socket, { method: 'CONNECT', path: target, headers });
  if (statusCode === 200) return socket;
  throw new Error(`the proxy ${proxy.host} answered with HTTP status ${statusCode}`);
}

/**
 * Sends one request on a new connection. It avoids `fetch` and the global agents, because a program may have
 * installed lrplus's adapters there, and expired state would then block the download that renews it.
 */
export async function request(url: URL, { headers, body, signal }: Request): Promise<IncomingMessage> {
  const proxy = proxyFor(url);
  const own = { [OWN_DOWNLOAD]: true } as const;
  const path = url.pathname + url.search;
  const direct = { method: body ? 'POST' : 'GET', path, headers: { host: url.host, ...headers } };
  if (proxy && url.protocol === 'http:') {
    const relayed = { path: url.origin + path, headers: { ...direct.headers, ...proxyCredentials(proxy) } };
    return exchange(open(proxy, signal, own), { ...direct, ...relayed }, body);
  }
  const socket = proxy && (await tunnelTo(url, proxy, signal, own));
  return exchange(open(url, signal, { ...own, socket }), direct, body);
}
