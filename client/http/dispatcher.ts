import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type * as Undici from 'undici';
import { Rejection, toError } from '../../shared/base/errors.js';
import { openConnection } from '../connect.js';
import { contextOf } from '../installed-state.js';
import { type ClientOptions, warnOfUnsupported } from '../options.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import loadUndici from './load-undici.cjs';
import { parseHttpsUrl } from './url.js';

export interface DispatcherOptions extends ClientOptions {
  /** Whether to offer HTTP/2 as well as HTTP/1.1. Default: false. */
  readonly http2?: boolean | undefined;
  /** The maximum number of connections to one origin. Default: no limit. */
  readonly connections?: number | undefined;
  /** Called with the verdict of each new connection, since `fetch` gives no access to the socket. */
  readonly onVerdict?: ((verdict: ConnectionVerdict, origin: string) => void) | undefined;
}

/** A dispatcher type that both the global `fetch` and the undici package accept, although their typings differ. */
export type Dispatcher = Undici.Dispatcher &
  (RequestInit extends { dispatcher?: infer D } ? NonNullable<D> & Closable : Closable);

interface Closable {
  close(): Promise<void>;
  destroy(): Promise<void>;
}

/**
 * Creates a dispatcher for `fetch` and undici that verifies connections with LR+. It refuses `http:` addresses, even in
 * a redirect.
 */
export function createDispatcher(options: DispatcherOptions): Dispatcher {
  const { http2 = false, connections, onVerdict } = options;
  const context = contextOf(options.state);
  warnOfUnsupported('createDispatcher', options, ['http2', 'connections', 'onVerdict', 'timeout', 'signal']);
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
    // undici chooses between HTTP/1.1 and HTTP/2 by `alpnProtocol`, and does not know the LR+ tokens.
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
    // Until a refused socket has closed, undici would queue the request on it, and the request would fail too.
    const closed = refused.map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    void Promise.all(closed).then(() => agent.dispatch(request, handler));
    return true;
  };
  return agent as unknown as Dispatcher;
}
