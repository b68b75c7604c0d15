import { messageOf } from '../../../shared/base/errors.js';
import type { FromWorker, ToWorker } from './cluster.js';
import { type RunningOrigin, runOrigin } from './run.js';

// The entry point of each worker process of `lrplus serve --workers`.

function send(message: FromWorker): void {
  // Sending fails only if the primary process has exited, and then this worker is about to exit too.
  process.send!(message, () => {});
}

let running: Promise<RunningOrigin> | undefined;

async function handle(message: ToWorker): Promise<void> {
  if (message === 'refresh') (await running)?.refresh();
  else if (message === 'stop') {
    await (await running)?.stop();
    process.exit(0);
  } else {
    running = runOrigin(message, (event) => send({ event }));
    send({ port: (await running).port });
  }
}

// Workers ignore signals sent to the process group; the primary process tells them when to refresh or stop.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('message', (message: ToWorker) => {
  handle(message).catch((error: unknown) =>
    process.send!({ failure: messageOf(error) } satisfies FromWorker, () => process.exit(2)),
  );
});
send({ ready: true });
