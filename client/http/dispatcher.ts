import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as Undici from 'undici';
import { toError } from '../../shared/base/errors.js';
import { connect } from '../connect.js';
import { contextOf } from '../installed-state.js';
import type { ClientOptions } from '../options.js';
import type { ConnectionVerdict } from '../verify/verdict.js';
import { parseHttpsUrl } from './url.js';

export interface DispatcherOptions extends ClientOptions {
  /** Offers HTTP/2 beside HTTP/1.1. */
  readonly http2?: boolean | undefined;
  /** The most connections to one origin. */
  readonly connections?: number | undefined;
  /** `fetch` shows no socket, so this is where its verdict can be read. */
  readonly onVerdict?: ((verdict: ConnectionVerdict, origin: string) => void) | undefined;
}

/** What this program's own `fetch` takes as `dispatcher`. */
export type Dispatcher = RequestInit extends { dispatcher?: infer D } ? NonNullable<D> & Closable : Closable;

interface Closable {
  close(): Promise<void>;
  destroy(): Promise<void>;
}

/** A dispatcher for global `fetch` and undici. It refuses `http:` addresses, also after a redirect. */
export function createDispatcher(options: DispatcherOptions): Dispatcher {
  const { http2 = false, connections, onVerdict } = options;
  const context = contextOf(options.state);
  // Loaded on demand: it takes longer than all of lrplus.
  const { Agent } = createRequire(import.meta.url)('undici') as typeof Undici;

  async function open({ protocol, host, servername }: Undici.buildConnector.Options): Promise<Socket> {
    const { url, ...address } = parseHttpsUrl(`${protocol}//${host}`);
    const protocols = http2 ? (['h2', 'http/1.1'] as const) : (['http/1.1'] as const);
    const socket = await connect({
      resume: true,
      ...options,
      ...address,
      servername: servername ?? undefined,
      protocols,
    });
    try {
      onVerdict?.(socket.lrplus, url.origin);
    } catch (error) {
      socket.destroy();
      throw error;
    }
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
    return dispatch(request, handler);
  };
  return agent as unknown as Dispatcher;
}
