import type { ClientRequest } from 'node:http';
import https from 'node:https';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { InputError, toError } from '../../shared/base/errors.js';
import { asFresh } from '../../shared/io/fresh-socket.js';
import { connect } from '../connect.js';
import { contextOf } from '../installed-state.js';
import type { ClientOptions } from '../options.js';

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

export interface AgentOptions extends ClientOptions, PoolOptions {}

type Request = ClientRequest & { timeout?: number };
type Created = (error: Error | null, socket?: Duplex) => void;

/** The parts of Node's agent that its typings leave out, and that agents which connect late all rely on. */
interface Pool {
  sockets: Record<string, Duplex[] | undefined>;
  requests: Record<string, Request[] | undefined>;
  totalSocketCount: number;
  addRequest(request: Request, options: https.RequestOptions): void;
  createSocket(request: Request, options: https.RequestOptions, done: Created): void;
  removeSocket(socket: Duplex, options: https.RequestOptions): void;
}

const base = https.Agent.prototype as unknown as Pool;

/** Dropping any of these in silence would weaken or break what the caller asked for. */
const UNSUPPORTED = ['checkServerIdentity', 'cert', 'pfx', 'socketPath'] as const;

function remove<T>(lists: Record<string, T[] | undefined>, name: string, item: T): boolean {
  const index = lists[name]?.indexOf(item) ?? -1;
  if (index >= 0) lists[name]!.splice(index, 1);
  if (lists[name]?.length === 0) delete lists[name];
  return index >= 0;
}

/** An `https.Agent` whose connections LR+ verifies. Keep-alive is on unless turned off. */
export class LrplusAgent extends https.Agent {
  readonly #client: ClientOptions;
  readonly #attempts = new Set<AbortController>();

  constructor(options: AgentOptions) {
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
    this.#client = { resume: true, ...client };
  }

  /** @internal No request may get a pooled connection whose authorization has just ended. */
  addRequest(request: Request, options: https.RequestOptions): void {
    contextOf(this.#client.state).review();
    for (const socket of Object.values(this.freeSockets).flat())
      if (socket?.destroyed) socket.emit('agentRemove');
    base.addRequest.call(this, request, options);
  }

  /**
   * @internal Node counts a socket, and lets a request abort or time out, only once the socket exists. Ours
   * exists only once verified, so a stand-in holds its place until then.
   */
  createSocket(request: Request, options: https.RequestOptions, done: Created): void {
    const pool = this as unknown as Pool;
    const [name, standIn, attempt] = [this.getName(options), new Socket(), new AbortController()];
    const wasQueued = pool.requests[name]?.includes(request) ?? false;
    (pool.sockets[name] ??= []).push(standIn);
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
      remove(pool.sockets, name, standIn);
      pool.totalSocketCount--;
      // A queued request may have been served by another socket in the meantime.
      if (!error || !wasQueued || remove(pool.requests, name, request)) done(error, socket);
      if (error) pool.removeSocket(standIn, options);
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
    const unsupported = UNSUPPORTED.find((option) => (options as Record<string, unknown>)[option]);
    if (unsupported) throw new InputError(`LrplusAgent does not support the request option "${unsupported}"`);
    const { host, port, servername, signal, timeout, lookup = this.#client.lookup } = options;
    const target = { host: host ?? undefined, port: Number(port), servername, signal, lookup };
    const socket = await connect({ ...this.#client, ...target, protocols: ['http/1.1'] });
    return timeout ? socket.setTimeout(timeout) : socket;
  }

  override destroy(): void {
    for (const attempt of this.#attempts) attempt.abort(new Error('the agent was destroyed'));
    super.destroy();
  }
}
