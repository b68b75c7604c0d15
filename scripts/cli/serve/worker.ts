import { messageOf } from '../../../shared/base/errors.js';
import type { FromWorker, ToWorker } from './cluster.js';
import { type RunningOrigin, runOrigin } from './run.js';

function tell(message: FromWorker): void {
  // The primary may be gone, and then this process is about to end too.
  process.send!(message, () => {});
}

let running: Promise<RunningOrigin> | undefined;

async function obey(order: ToWorker): Promise<void> {
  if (order === 'refresh') (await running)?.refresh();
  else if (order === 'stop') {
    await (await running)?.stop();
    process.exit(0);
  } else {
    running = runOrigin(order, (event) => tell({ event }));
    tell({ port: (await running).port });
  }
}

// Signals to the process group are the primary's to act on.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('message', (order: ToWorker) => {
  obey(order).catch((error: unknown) =>
    process.send!({ failure: messageOf(error) } satisfies FromWorker, () => process.exit(2)),
  );
});
tell({ ready: true });
