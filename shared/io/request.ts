import type http from 'node:http';
import type { IncomingMessage } from 'node:http';
import net, { type Socket } from 'node:net';
import { VERSION } from '../base/version.js';
import { asFresh } from './fresh-socket.js';
import { connectTls, OWN_DOWNLOAD } from './own-download.js';
import { hostOf, portOf, proxyCredentials, proxyFor } from './proxy.js';
import { withStartupRoots } from './startup-roots.js';
import { closedBy, connectInBackground, connectTcp } from './tcp.js';

export interface Request {
  readonly headers: Readonly<Record<string, string>>;
  /** A request with a body is a POST. */
  readonly body: Uint8Array | undefined;
  /** The connection stays open until this signal aborts, so the caller must abort it when done. */
  readonly signal: AbortSignal;
}

export interface DownloadMode {
  /** The download does not keep the process alive. */
  readonly background?: boolean | undefined;
  /** The content is verified by a signature, so it may come from a server under a root that the program has removed. */
  readonly isSigned?: boolean | undefined;
}

/** Extra options for `net.connect` or `tls.connect`. */
type SocketOptions = Partial<net.TcpNetConnectOpts> & { socket?: Socket | undefined; [OWN_DOWNLOAD]?: true };

/** Libraries such as nock replace what `node:http` exports, perhaps before this file loads, but not this module. */
const { ClientRequest } = (process.getBuiltinModule('_http_client') ??
  process.getBuiltinModule('node:http')) as typeof http;

/** Node takes the expected protocol from the global agent, even for a request that uses no agent. */
const NO_AGENT = { protocol: 'http:' } as unknown as http.Agent;

async function open(
  url: URL,
  signal: AbortSignal,
  options: SocketOptions,
  mode: DownloadMode,
): Promise<Socket> {
  const host = hostOf(url);
  const address = { ...options, host, port: portOf(url) };
  const socket =
    options.socket ?? (await (mode.background ? connectInBackground : connectTcp)(address, signal));
  signal.throwIfAborted();
  if (url.protocol !== 'https:') return socket;
  const roots = mode.isSigned && withStartupRoots();
  return closedBy(
    signal,
    connectTls({ ...address, ...roots, socket, ...(!net.isIP(host) && { servername: host }) }),
  );
}

function exchange(
  socket: Socket,
  options: { method: string; path: string } & Pick<Request, 'headers'>,
  body?: Uint8Array,
): Promise<IncomingMessage> {
  const headers = { 'user-agent': `lrplus/${VERSION}`, ...options.headers };
  return new Promise((resolve, reject) => {
    new ClientRequest({
      ...options,
      headers,
      _defaultAgent: NO_AGENT,
      createConnection: () => asFresh(socket),
    })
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
  mode: DownloadMode = {},
): Promise<Socket> {
  const socket = await open(proxy, signal, options, mode);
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
export async function request(
  url: URL,
  { headers, body, signal }: Request,
  mode: DownloadMode,
): Promise<IncomingMessage> {
  const proxy = proxyFor(url);
  const own = { [OWN_DOWNLOAD]: true } as const;
  const path = url.pathname + url.search;
  const direct = { method: body ? 'POST' : 'GET', path, headers: { host: url.host, ...headers } };
  if (proxy && url.protocol === 'http:') {
    const relayed = { path: url.origin + path, headers: { ...direct.headers, ...proxyCredentials(proxy) } };
    return exchange(await open(proxy, signal, own, mode), { ...direct, ...relayed }, body);
  }
  const socket = proxy && (await tunnelTo(url, proxy, signal, own, mode));
  return exchange(await open(url, signal, { ...own, socket }, mode), direct, body);
}
