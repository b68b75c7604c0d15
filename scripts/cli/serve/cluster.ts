import cluster, { type Worker } from 'node:cluster';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { fileURLToPath } from 'node:url';
import type { OriginEvent } from '../../../origin/events.js';
import { InputError, messageOf } from '../../../shared/base/errors.js';
import { SECOND } from '../../../shared/base/limits.js';
import { listen } from '../../../shared/io/listen.js';
import type { RunningOrigin, ServeSettings } from './run.js';

export type ToWorker = ServeSettings | 'refresh' | 'stop';
export type FromWorker = { ready: true } | { port: number } | { event: OriginEvent } | { failure: string };

/** Port 0 is resolved here: if every worker died at once, their successors would get a different one. */
async function fixPort({ port, host }: ServeSettings): Promise<number> {
  const probe = net.createServer();
  const bound = await listen(probe, port, host);
  await once(probe.close(), 'close');
  return bound;
}

/** `size` origins on one port. They share a ticket secret and nothing else, and one that dies is replaced. */
export async function runCluster(
  given: ServeSettings,
  size: number,
  onEvent: (event: OriginEvent & { worker?: number }) => void,
): Promise<RunningOrigin> {
  const settings = { ticketSecret: randomBytes(32), ...given, port: await fixPort(given) };
  const workers = new Set<Worker>();
  let stopping = false;
  const order = (worker: Worker, message: ToWorker): unknown => worker.send(message, () => {});
  cluster.setupPrimary({
    exec: fileURLToPath(new URL('worker.js', import.meta.url)),
    args: [],
    serialization: 'advanced',
  });

  function start(): Promise<void> {
    const worker = cluster.fork();
    workers.add(worker);
    return new Promise((resolve, reject) => {
      worker.on('error', reject).on('message', (message: FromWorker) => {
        if ('ready' in message) order(worker, stopping ? 'stop' : settings);
        else if ('event' in message) onEvent({ ...message.event, worker: worker.id });
        else if ('failure' in message) reject(new InputError(message.failure));
        else resolve();
      });
      worker.once('exit', (code, signal) => {
        workers.delete(worker);
        const message = `worker ${worker.id} ended (${signal ?? code})`;
        reject(new InputError(message));
        if (stopping) return;
        onEvent({ event: 'server-error', message });
        setTimeout(replace, SECOND);
      });
    });
  }

  function replace(): void {
    if (!stopping)
      start().catch((error: unknown) => onEvent({ event: 'server-error', message: messageOf(error) }));
  }

  async function stop(): Promise<void> {
    stopping = true;
    for (const worker of workers) order(worker, 'stop');
    await Promise.all([...workers].map((worker) => new Promise((resolve) => worker.once('exit', resolve))));
  }

  try {
    await Promise.all(Array.from({ length: size }, start));
  } catch (error) {
    await stop();
    throw error;
  }
  return { port: settings.port, refresh: () => workers.forEach((worker) => order(worker, 'refresh')), stop };
}
