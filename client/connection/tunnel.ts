import { isIPv6 } from 'node:net';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { parseProxy, proxyFor } from '../../shared/io/proxy.js';
import { tunnelTo } from '../../shared/io/request.js';
import type { ConnectionOptions, ConnectionTarget } from './target.js';

/** The same switches as Node's own, also on versions of Node that lack them. The last flag wins. */
function isToldToUseProxy(): boolean {
  const flags = [...(process.env['NODE_OPTIONS'] ?? '').split(/\s+/), ...process.execArgv];
  const flag = flags.findLast((each) => /^--(no-)?use[-_]env[-_]proxy$/.test(each));
  return flag ? !flag.startsWith('--no-') : process.env['NODE_USE_ENV_PROXY'] === '1';
}

function addressOf(host: string, port: number): URL {
  return new URL(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`);
}

export function chooseProxy(
  { proxy, proxyEnv }: ConnectionOptions,
  host: string,
  port: number,
): URL | undefined {
  if (proxy !== undefined) return proxy === false ? undefined : parseProxy('"proxy"', String(proxy));
  if (!proxyEnv && !isToldToUseProxy()) return undefined;
  return proxyFor(addressOf(host, port), proxyEnv);
}

/** Opens a CONNECT tunnel, and gives the target that runs over it in the time that is left. */
export async function throughProxy(target: ConnectionTarget, proxy: URL): Promise<ConnectionTarget> {
  const { host, port, timeout, signal } = target;
  const attempt = new AbortController();
  const started = performance.now();
  const timer = setTimeout(() => attempt.abort(new Error(`no answer in ${timeout} ms`)), timeout);
  const abort = (): void => attempt.abort(new Error('aborted'));
  signal?.addEventListener('abort', abort);
  try {
    const socket = await tunnelTo(addressOf(host, port), proxy, attempt.signal, target.tls.net);
    return { ...target, socket, timeout: Math.ceil(Math.max(1, timeout - (performance.now() - started))) };
  } catch (error) {
    attempt.abort();
    signal?.throwIfAborted();
    const problem = `no tunnel to ${host} port ${port} through ${proxy.host}: ${messageOf(error)}`;
    throw new InputError(printable(problem), 'no-connection', { cause: error });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}
