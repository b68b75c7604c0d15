import http, { type IncomingMessage } from 'node:http';
import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import { VERSION } from '../base/version.js';
import { asFresh } from './fresh-socket.js';
import { OWN_DOWNLOAD } from './own-download.js';
import { hostOf, portOf, proxyCredentials, proxyFor } from './proxy.js';

export interface Request {
  readonly headers: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body: Uint8Array | undefined;
  /** Closes the connection. Nothing else does. */
  readonly signal: AbortSignal;
}

/** Further options of `net.connect` or `tls.connect`. */
type Dialling = Partial<net.TcpNetConnectOpts> & { socket?: Socket | undefined; [OWN_DOWNLOAD]?: true };

function open(url: URL, signal: AbortSignal, dialling: Dialling): Socket {
  signal.throwIfAborted();
  const host = hostOf(url);
  const port = portOf(url);
  const socket =
    url.protocol === 'https:'
      ? tls.connect({ ...dialling, host, port, ...(!net.isIP(host) && { servername: host }) })
      : net.connect({ ...dialling, host, port });
  signal.addEventListener('abort', () => socket.destroy(signal.reason as Error), { once: true });
  // The request on the socket reports its errors, until it ends or becomes a tunnel.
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

/** A CONNECT tunnel, which stays open until `signal` aborts. */
export async function tunnelTo(
  url: URL,
  proxy: URL,
  signal: AbortSignal,
  dialling: Dialling,
): Promise<Socket> {
  const socket = open(proxy, signal, dialling);
  const target = `${url.hostname}:${portOf(url)}`;
  const headers = { host: target, ...proxyCredentials(proxy) };
  const { statusCode } = await exchange(socket, { method: 'CONNECT', path: target, headers });
  if (statusCode === 200) return socket;
  throw new Error(`the proxy ${proxy.host} answered with HTTP status ${statusCode}`);
}

/**
 * One request on a connection of its own. It uses neither `fetch` nor a global agent: a program may have put
 * ours there, and its state could then never be renewed once it had run out.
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
