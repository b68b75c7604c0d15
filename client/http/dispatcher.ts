import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type * as Undici from 'undici';
import { Rejection, toError } from '../../shared/base/errors.js';
import { openConnection } from '../connect.js';
import { contextOf } from '../installed-state.js';
import { type ClientOptions, warnOfOthers } from '../options.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import loadUndici from './load-undici.cjs';
import { parseHttpsUrl } from './url.js';

export interface DispatcherOptions extends ClientOptions {
  /** Offers HTTP/2 beside HTTP/1.1. */
  readonly http2?: boolean | undefined;
  /** The most connections to one origin. */
  readonly connections?: number | undefined;
  /** `fetch` shows no socket, so this is where its verdict can be read. */
  readonly onVerdict?: ((verdict: ConnectionVerdict, origin: string) => void) | undefined;
}

/** Fits this program's own `fetch` and the undici package, whose typings differ. */
export type Dispatcher = Undici.Dispatcher &
  (RequestInit extends { dispatcher?: infer D } ? NonNullable<D> & Closable : Closable);

interface Closable {
  close(): Promise<void>;
  destroy(): Promise<void>;
}

/** A dispatcher for global `fetch` and undici. It refuses `http:` addresses, also after a redirect. */
export function createDispatcher(options: DispatcherOptions): Dispatcher {
  const { http2 = false, connections, onVerdict } = options;
  const context = contextOf(options.state);
  warnOfOthers('createDispatcher', options, ['http2', 'connections', 'onVerdict', 'timeout', 'signal']);
  const { Agent } = (loadUndici as () => typeof Undici)();
  const sockets = new Set<Duplex>();

  async function open({ protocol, host, servername }: Undici.buildConnector.Options): Promise<Socket> {
    const { url, ...address } = parseHttpsUrl(`${protocol}//${host}`);
    const protocols = http2 ? (['h2', 'http/1.1'] as const) : (['http/1.1'] as const);
    const socket = await openConnection({
      resume: true,
      ...options,
      ...address,
      socket: undefined,
      servername: servername ?? undefined,
      protocols,
    });
    try {
      onVerdict?.(socket.lrplus, url.origin);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    // undici picks its protocol from this.
    socket.alpnProtocol = socket.lrplus.protocol;
    return socket as Socket;
  }

  const agent = new Agent({
    allowH2: http2,
    connections,
    connect: (target, done) => {
      open(target).then(
        (socket) => done(null, socket),
        (error: unknown) => done(toError(error), null),
      );
    },
  });
  const dispatch = agent.dispatch.bind(agent);
  agent.dispatch = (request, handler) => {
    context.review();
    const refused = [...sockets].filter(({ errored }) => errored instanceof Rejection);
    if (refused.length === 0) return dispatch(request, handler);
    // Until such a socket has closed, undici would queue the request on it and fail it too.
    const closed = refused.map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    void Promise.all(closed).then(() => agent.dispatch(request, handler));
    return true;
  };
  return agent as unknown as Dispatcher;
}
