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

/** Turns port 0 into a fixed port. Otherwise, if all workers died at once, their replacements would get a new port. */
async function resolvePort({ port, host }: ServeSettings): Promise<number> {
  const probe = net.createServer();
  const bound = await listen(probe, port, host);
  await once(probe.close(), 'close');
  return bound;
}

/** Runs `size` worker processes on one port. They share only a ticket secret, and a worker that exits is replaced. */
export async function runCluster(
  options: ServeSettings,
  size: number,
  onEvent: (event: OriginEvent & { worker?: number }) => void,
): Promise<RunningOrigin> {
  const settings = { ticketSecret: randomBytes(32), ...options, port: await resolvePort(options) };
  const workers = new Set<Worker>();
  let stopping = false;
  const send = (worker: Worker, message: ToWorker): unknown => worker.send(message, () => {});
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
        if ('ready' in message) send(worker, stopping ? 'stop' : settings);
        else if ('event' in message) onEvent({ ...message.event, worker: worker.id });
        else if ('failure' in message) reject(new InputError(message.failure));
        else resolve();
      });
      worker.once('exit', (code, signal) => {
        workers.delete(worker);
        const message = `worker ${worker.id} exited with ${signal ?? `status ${code}`}`;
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
    for (const worker of workers) send(worker, 'stop');
    await Promise.all([...workers].map((worker) => new Promise((resolve) => worker.once('exit', resolve))));
  }

  try {
    await Promise.all(Array.from({ length: size }, start));
  } catch (error) {
    await stop();
    throw error;
  }
  return { port: settings.port, refresh: () => workers.forEach((worker) => send(worker, 'refresh')), stop };
}
