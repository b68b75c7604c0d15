import type { Duplex } from 'node:stream';
import { parseHost, unbracketed } from '../certs/path/host.js';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../certs/tls-support.js';
import { InputError } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { quoted } from '../shared/base/text.js';
import { checkWait } from '../shared/base/time.js';
import { LRPLUS_TOKENS, type Protocol } from '../shared/wire/alpn.js';
import type { ConnectionOptions, ConnectionTarget } from './connection/target.js';
import { NODE_TLS_OPTIONS, setUpTls } from './connection/tls-options.js';
import { chooseProxy } from './connection/tunnel.js';
import { warnOnce } from './connection/warn.js';
import type { InstalledState } from './installed-state.js';
import { type Mode, MODES } from './verify/verdict.js';

/** The options that `connect` and the HTTP adapters share. */
export interface ClientOptions extends ConnectionOptions {
  /** The installed state to verify connections against, from `openState`. */
  readonly state: InstalledState;
  /**
   * `hint` (default) and `catalog` need an LR+ origin, and `catalog` hides the client's profile. `derived` works with
   * any TLS server.
   */
  readonly mode?: Mode | undefined;
  /** The most milliseconds from starting a connection until it is verified. Default: 10,000. */
  readonly connectTimeout?: number | undefined;
}

export interface ConnectOptions extends ClientOptions {
  /** The host name or IP address to connect to. Default: `localhost`. */
  readonly host?: string | undefined;
  /** The TCP port to connect to. Default: 443. */
  readonly port?: number | undefined;
  /** The name that the server's certificate must be valid for, also sent as SNI. Default: `host`. */
  readonly servername?: string | undefined;
  /** The application protocols to offer, in order of preference. Default: `['raw']`, a plain byte stream. */
  readonly protocols?: readonly Protocol[] | undefined;
  /** Your own ALPN tokens. They are offered only for a raw stream in `derived` mode; otherwise use `protocols`. */
  readonly ALPNProtocols?: readonly string[] | undefined;
  /** An existing connection to run TLS over, for example after STARTTLS. */
  readonly socket?: Duplex | undefined;
  /** The path of a Unix socket to connect to, instead of `host` and `port`. */
  readonly path?: string | undefined;
  /** Another name for `connectTimeout`, in milliseconds. */
  readonly timeout?: number | undefined;
  /** Aborts the attempt to connect. It has no effect once the connection is verified. */
  readonly signal?: AbortSignal | undefined;
}

const CLIENT_OPTIONS = new Set([
  ...NODE_TLS_OPTIONS,
  'state',
  'mode',
  'fallback',
  'early',
  'resume',
  'postQuantum',
  'connectTimeout',
  'proxy',
  'proxyEnv',
]);

export const CONNECT_OPTIONS = [
  'host',
  'port',
  'servername',
  'protocols',
  'ALPNProtocols',
  'socket',
  'path',
  'timeout',
  'signal',
];

/** Warns about each option that is neither in `ClientOptions` nor in `supported`. */
export function warnOfUnsupported(caller: string, options: object, supported: readonly string[]): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || value === null || CLIENT_OPTIONS.has(name) || supported.includes(name))
      continue;
    warnOnce(`${caller} does not support the option ${quoted(name)}, so it is ignored`);
  }
}

/** Returns the caller's `ALPNProtocols` if they can be offered, and warns if they are ignored. */
function customAlpn(tokens: unknown, mode: Mode, protocols: readonly Protocol[]): string[] | undefined {
  if (!tokens) return undefined;
  const list =
    Array.isArray(tokens) && tokens.every((token) => typeof token === 'string') ? tokens : undefined;
  if (list && mode === 'derived' && protocols.join() === 'raw') return list;
  if (list?.join() !== protocols.join())
    warnOnce('"ALPNProtocols" has no effect, except as a list of strings for a raw stream in "derived" mode');
  return undefined;
}

/** Validates the options of one connection and fills in their defaults. */
export function resolveTarget(options: ConnectOptions): ConnectionTarget {
  const { socket, path } = options;
  const {
    host = (socket as { _host?: string | null } | undefined)?._host ?? 'localhost',
    port = 443,
    mode = 'hint',
    protocols = ['raw'],
    fallback = 'derived',
  } = options;
  if (!MODES.includes(mode)) throw new InputError(`the mode must be one of ${MODES.join(', ')}`);
  if (fallback !== 'derived') throw new InputError('"fallback" must be "derived" or left out');
  if (!(Number.isInteger(Number(port)) && port > 0 && port < 65_536))
    throw new InputError('the port must be from 1 to 65535');
  if (protocols.length === 0 || !protocols.every((protocol) => Object.hasOwn(LRPLUS_TOKENS, protocol)))
    throw new InputError('"protocols" must list one or more of h2, http/1.1 and raw');
  if (options.postQuantum && !POST_QUANTUM_TLS) throw postQuantumUnavailable();
  const timeout = checkWait(
    'the time-out',
    options.timeout ?? options.connectTimeout ?? LIMITS.connectTimeout,
  );
  if (socket?.destroyed) throw new InputError('the "socket" is already closed', 'no-connection');
  if ((socket || path) && options.proxy)
    throw new InputError('"proxy" cannot be combined with "socket" or "path"');
  return {
    ...options,
    host: unbracketed(host),
    port,
    name: parseHost(options.servername || host),
    alpn: customAlpn(options.ALPNProtocols, mode, protocols),
    tls: setUpTls(options, mode === 'derived' || Boolean(options.fallback), options.postQuantum),
    proxy: socket || path ? undefined : chooseProxy(options, unbracketed(host), port),
    mode,
    protocols,
    timeout,
  };
}
