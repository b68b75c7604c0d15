import type { ClientRequest } from 'node:http';
import https from 'node:https';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { toError } from '../../shared/base/errors.js';
import { asFresh } from '../../shared/io/fresh-socket.js';
import { openConnection } from '../connect.js';
import { pinFailure, pinnable } from '../connection/pin.js';
import { NODE_TLS_OPTIONS, contextId, pick } from '../connection/tls-options.js';
import { contextOf } from '../installed-state.js';
import { type ClientOptions, type ConnectOptions, warnOfUnsupported } from '../options.js';

type PoolOptions = Pick<
  https.AgentOptions,
  | 'keepAlive'
  | 'keepAliveMsecs'
  | 'maxSockets'
  | 'maxTotalSockets'
  | 'maxFreeSockets'
  | 'scheduling'
  | 'timeout'
>;

export interface AgentOptions extends ClientOptions, PoolOptions {
  /** The name that every server's certificate must be valid for. Default: the name in each request. */
  readonly servername?: string | undefined;
}

type Request = ClientRequest & { timeout?: number };
type Created = (error: Error | null, socket?: Duplex) => void;

/** Members of Node's agent that its typings omit. Any agent that connects asynchronously relies on them. */
interface Pool {
  sockets: Record<string, Duplex[] | undefined>;
  requests: Record<string, Request[] | undefined>;
  totalSocketCount: number;
  addRequest(request: Request, options: https.RequestOptions): void;
  createSocket(request: Request, options: https.RequestOptions, done: Created): void;
  removeSocket(socket: Duplex, options: https.RequestOptions): void;
}

const base = https.Agent.prototype as unknown as Pool;

/** The TLS options of a request that get a warning. Other unknown options are assumed to be for HTTP. */
const UNSUPPORTED = [
  'session',
  'pskCallback',
  'requestOCSP',
  'onread',
  'secureProtocol',
  'clientCertEngine',
  'privateKeyEngine',
  'privateKeyIdentifier',
];
/** The request options that reach `connect`. A pin is left to `enforcePin`, which covers pooled connections too. */
const FORWARDED = [
  ...NODE_TLS_OPTIONS.filter((name) => name !== 'checkServerIdentity'),
  'ALPNProtocols',
  'servername',
  'signal',
];

/** Runs a request's `checkServerIdentity` in its `socket` event, which Node emits before it writes the request. */
function enforcePin(request: Request, options: https.RequestOptions): void {
  const { checkServerIdentity, rejectUnauthorized } = options;
  if (!checkServerIdentity || rejectUnauthorized === false) return;
  request.prependOnceListener('socket', (socket) => {
    const { host, watched } = pinnable.get(socket)!;
    const failure = pinFailure(checkServerIdentity, host, watched.authorization.candidate);
    if (failure) request.destroy(failure);
  });
}

function remove<T>(lists: Record<string, T[] | undefined>, name: string, item: T): boolean {
  const index = lists[name]?.indexOf(item) ?? -1;
  if (index >= 0) lists[name]!.splice(index, 1);
  if (lists[name]?.length === 0) delete lists[name];
  return index >= 0;
}

/** An `https.Agent` that verifies its connections with LR+. Keep-alive is on by default. */
export class LrplusAgent extends https.Agent {
  readonly #client: AgentOptions;
  readonly #attempts = new Set<AbortController>();

  constructor(options: AgentOptions) {
    // For a request with `agent: false`, Node calls the constructor of the global agent with no options.
    const { globalAgent } = https;
    if (!options && globalAgent instanceof LrplusAgent)
      options = { ...globalAgent.#client, keepAlive: false };
    const {
      keepAlive = true,
      keepAliveMsecs,
      maxSockets,
      maxTotalSockets,
      maxFreeSockets,
      scheduling,
      timeout,
      ...client
    } = options;
    super({ keepAlive, keepAliveMsecs, maxSockets, maxTotalSockets, maxFreeSockets, scheduling, timeout });
    contextOf(client.state);
    warnOfUnsupported('LrplusAgent', client, ['servername', 'ALPNProtocols']);
    // `pick` drops undefined options, which would otherwise override a request's own.
    this.#client = { resume: true, ...pick(client, Object.keys(client)), state: client.state };
  }

  /** @internal Drops pooled connections that are no longer authorized before Node picks one for the request. */
  addRequest(request: Request, options: https.RequestOptions): void {
    contextOf(this.#client.state).review();
    for (const socket of Object.values(this.freeSockets).flat())
      if (socket?.destroyed) socket.emit('agentRemove');
    warnOfUnsupported('LrplusAgent', pick(options, UNSUPPORTED), []);
    enforcePin(request, options);
    base.addRequest.call(this, request, options);
  }

  /** @internal Node pools connections by this name. Its own version omits the secure context, so that is appended. */
  override getName(options: https.RequestOptions & Pick<ClientOptions, 'secureContext'> = {}): string {
    return super.getName(options) + (options.secureContext ? `:${contextId(options.secureContext)}` : '');
  }

  /**
   * @internal Node counts a socket towards the pool's limits, and lets a request abort or time out, only once the
   * socket exists. Ours is handed over only after verification, so a placeholder takes its slot until then.
   */
  createSocket(request: Request, options: https.RequestOptions, done: Created): void {
    const pool = this as unknown as Pool;
    const name = this.getName(options);
    const placeholder = new Socket();
    const attempt = new AbortController();
    const wasQueued = pool.requests[name]?.includes(request) ?? false;
    (pool.sockets[name] ??= []).push(placeholder);
    pool.totalSocketCount++;
    this.#attempts.add(attempt);

    const destroy = request.destroy.bind(request);
    request.destroy = (error) => {
      attempt.abort(error ?? Object.assign(new Error('socket hang up'), { code: 'ECONNRESET' }));
      return destroy(error);
    };
    const timer = request.timeout
      ? setTimeout(() => request.socket ?? request.emit('timeout'), request.timeout)
      : undefined;

    base.createSocket.call(this, request, { ...options, signal: attempt.signal }, (error, socket) => {
      clearTimeout(timer);
      this.#attempts.delete(attempt);
      remove(pool.sockets, name, placeholder);
      pool.totalSocketCount--;
      // A queued request may have been served by another socket in the meantime.
      if (!error || !wasQueued || remove(pool.requests, name, request)) done(error, socket);
      if (error) pool.removeSocket(placeholder, options);
    });
  }

  override createConnection(
    options: https.RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    const created = done as Created;
    this.#open(options).then(
      (socket) => created(null, asFresh(socket)),
      (error: unknown) => created(toError(error)),
    );
    return undefined;
  }

  async #open(options: https.RequestOptions): Promise<Duplex> {
    const { host, port, socketPath, timeout, lookup = this.#client.lookup } = options;
    // As in Node, the agent's options override the request's.
    const socket = await openConnection({
      ...(pick(options, FORWARDED) as Partial<ConnectOptions>),
      ...this.#client,
      host: host ?? undefined,
      port: Number(port),
      path: socketPath,
      socket: undefined,
      lookup,
      protocols: ['http/1.1'],
    });
    return timeout ? socket.setTimeout(timeout) : socket;
  }

  override destroy(): void {
    for (const attempt of this.#attempts) attempt.abort(new Error('the agent was destroyed'));
    super.destroy();
  }
}
