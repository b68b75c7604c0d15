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

/** What `connect` and the HTTP adapters have in common. */
export interface ClientOptions extends ConnectionOptions {
  readonly state: InstalledState;
  /** Default: `hint`. */
  readonly mode?: Mode | undefined;
  /** Milliseconds from the start of a connection to its verdict. */
  readonly connectTimeout?: number | undefined;
}

export interface ConnectOptions extends ClientOptions {
  /** Default: `localhost`. */
  readonly host?: string | undefined;
  /** Default: 443. */
  readonly port?: number | undefined;
  /** The name that the certificate must have, also sent as SNI. Default: `host`. */
  readonly servername?: string | undefined;
  /** In order of preference. Default: a raw stream. */
  readonly protocols?: readonly Protocol[] | undefined;
  /** Offered for a raw stream in `derived` mode. Otherwise `protocols` decides. */
  readonly ALPNProtocols?: readonly string[] | undefined;
  /** A connection to run TLS over, as for STARTTLS. */
  readonly socket?: Duplex | undefined;
  /** A Unix socket to connect to. */
  readonly path?: string | undefined;
  /** The same as `connectTimeout`. */
  readonly timeout?: number | undefined;
  /** Aborts the attempt. It has no effect once the connection is verified. */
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

/** Names each option that is neither one of `ClientOptions` nor one of `own`. */
export function warnOfOthers(taker: string, options: object, own: readonly string[]): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || value === null || CLIENT_OPTIONS.has(name) || own.includes(name)) continue;
    warnOnce(`${taker} cannot honour the option ${quoted(name)}, which has no effect`);
  }
}

function ownTokens(
  { ALPNProtocols: tokens }: ConnectOptions,
  mode: Mode,
  protocols: readonly Protocol[],
): string[] | undefined {
  if (!tokens) return undefined;
  const list =
    Array.isArray(tokens) && tokens.every((token) => typeof token === 'string') ? tokens : undefined;
  if (list && mode === 'derived' && protocols.join() === 'raw') return list;
  if (list?.join() !== protocols.join())
    warnOnce('"ALPNProtocols" has no effect, except as a list of strings for a raw stream in "derived" mode');
  return undefined;
}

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
  if (fallback !== 'derived') throw new InputError('the only fallback is "derived"');
  if (!(Number.isInteger(Number(port)) && port > 0 && port < 65_536))
    throw new InputError('the port must be from 1 to 65535');
  if (protocols.length === 0 || !protocols.every((protocol) => Object.hasOwn(LRPLUS_TOKENS, protocol))) {
    throw new InputError('the protocols must be some of h2, http/1.1 and raw');
  }
  if (options.postQuantum && !POST_QUANTUM_TLS) throw postQuantumUnavailable();
  const timeout = checkWait(
    'the time-out',
    options.timeout ?? options.connectTimeout ?? LIMITS.connectTimeout,
  );
  if (socket?.destroyed) throw new InputError('the "socket" is already closed', 'no-connection');
  if ((socket || path) && options.proxy) throw new InputError('"proxy" excludes "socket" and "path"');
  return {
    ...options,
    host: unbracketed(host),
    port,
    name: parseHost(options.servername || host),
    alpn: ownTokens(options, mode, protocols),
    tls: setUpTls(options, mode === 'derived' || Boolean(options.fallback), options.postQuantum),
    proxy: socket || path ? undefined : chooseProxy(options, unbracketed(host), port),
    mode,
    protocols,
    timeout,
  };
}
