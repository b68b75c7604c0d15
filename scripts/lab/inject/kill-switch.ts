import fs from 'node:fs';

// `killAt` preloads this module into a child process with `--import`. It kills the process just before the
// process's nth change to the disk. If that change is a write, half of the data is written first.

let changesLeft = Number(new URL(import.meta.url).searchParams.get('at'));

for (const name of ['writeFileSync', 'renameSync', 'fsyncSync', 'rmSync', 'unlinkSync'] as const) {
  const original = fs[name] as (...values: unknown[]) => unknown;
  Object.assign(fs, {
    [name]: (...values: unknown[]) => {
      changesLeft--;
      if (changesLeft > 0) return original(...values);
      const [target, content] = values;
      if (name === 'writeFileSync' && content instanceof Uint8Array)
        original(target, content.subarray(0, content.length / 2));
      return process.kill(process.pid, 'SIGKILL');
    },
  });
}
