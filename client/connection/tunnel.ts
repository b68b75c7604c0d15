import { isIPv6 } from 'node:net';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import { parseProxy, proxyFor } from '../../shared/io/proxy.js';
import { tunnelTo } from '../../shared/io/request.js';
import type { ConnectionOptions, ConnectionTarget } from './target.js';

/** Whether `--use-env-proxy` or `NODE_USE_ENV_PROXY` is set, even on a Node that has neither. The last flag wins. */
function usesEnvironmentProxy(): boolean {
  const flags = [...(process.env['NODE_OPTIONS'] ?? '').split(/\s+/), ...process.execArgv];
  const flag = flags.findLast((each) => /^--(no-)?use[-_]env[-_]proxy$/.test(each));
  return flag ? !flag.startsWith('--no-') : process.env['NODE_USE_ENV_PROXY'] === '1';
}

function addressOf(host: string, port: number): URL {
  return new URL(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`);
}

export function chooseProxy(options: ConnectionOptions, host: string, port: number): URL | undefined {
  const { proxy, proxyEnv } = options;
  if (proxy !== undefined) return proxy === false ? undefined : parseProxy('"proxy"', String(proxy));
  if (!proxyEnv && !usesEnvironmentProxy()) return undefined;
  return proxyFor(addressOf(host, port), proxyEnv);
}

/** Opens a CONNECT tunnel, and returns a target that uses the tunnel and has the rest of the time-out. */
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
