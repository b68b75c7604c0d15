import type { EventSink } from '../../../origin/events.js';
import { negotiationPage } from '../../../origin/http/page.js';
import { ReverseProxy } from '../../../origin/http/proxy.js';
import { idleTimeoutOf, type OriginSettings } from '../../../origin/options.js';
import { createOrigin } from '../../../origin/origin.js';

/** The settings of `lrplus serve`. They contain no functions, so that they can be sent to a worker process. */
export interface ServeSettings extends Omit<OriginSettings, 'onEvent'> {
  readonly host: string;
  readonly port: number;
  readonly proxy?: string | undefined;
  readonly grace?: number | undefined;
}

export interface RunningOrigin {
  readonly port: number;
  refresh(): void;
  stop(): Promise<void>;
}

/** Starts an origin in this process. */
export async function runOrigin(
  { host, port, proxy: service, grace, ...settings }: ServeSettings,
  onEvent: EventSink,
): Promise<RunningOrigin> {
  const onProxyError = ({ message }: Error): void =>
    onEvent({ event: 'server-error', message: `proxy: ${message}` });
  const proxy =
    service === undefined ? undefined : new ReverseProxy(service, idleTimeoutOf(settings), onProxyError);
  const origin = await createOrigin({
    ...settings,
    onEvent,
    http2: true,
    onRequest: proxy ? (request, response) => proxy.forward(request, response) : negotiationPage,
    onUpgrade: proxy && ((request, socket, head) => proxy.upgrade(request, socket, head)),
  });
  if (proxy) origin.server.on('checkContinue', (request, response) => proxy.forward(request, response));
  const stop = (): Promise<void> => origin.close(grace).finally(() => proxy?.close());
  const refresh = (): void => {
    origin.refresh().catch((error: unknown) => onEvent({ event: 'server-error', message: String(error) }));
  };
  try {
    return { port: await origin.listen(port, host), refresh, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
