import { parseHost, unbracketed } from '../certs/path/host.js';
import { POST_QUANTUM_TLS, postQuantumUnavailable } from '../certs/tls-support.js';
import { InputError } from '../shared/base/errors.js';
import { LIMITS } from '../shared/base/limits.js';
import { checkWait } from '../shared/base/time.js';
import { LRPLUS_TOKENS, type Protocol } from '../shared/wire/alpn.js';
import type { ConnectionOptions, ConnectionTarget } from './connection/target.js';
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
  /** The same as `connectTimeout`. */
  readonly timeout?: number | undefined;
  /** Aborts the attempt. It has no effect once the connection is verified. */
  readonly signal?: AbortSignal | undefined;
}

export function resolveTarget(options: ConnectOptions): ConnectionTarget {
  const {
    host = 'localhost',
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
  return {
    ...options,
    host: unbracketed(host),
    port,
    name: parseHost(options.servername || host),
    mode,
    protocols,
    timeout,
  };
}
