import fs from 'node:fs';

// Preloaded into a child with `--import`, and imported by nothing. It kills the process just before its nth
// change to the disk, or halfway through it if that is a write.

let left = Number(new URL(import.meta.url).searchParams.get('at'));

for (const name of ['writeFileSync', 'renameSync', 'fsyncSync', 'rmSync'] as const) {
  const original = fs[name] as (...values: unknown[]) => unknown;
  Object.assign(fs, {
    [name]: (...values: unknown[]) => {
      if (--left > 0) return original(...values);
      const [target, content] = values;
      if (name === 'writeFileSync' && content instanceof Uint8Array)
        original(target, content.subarray(0, content.length / 2));
      return process.kill(process.pid, 'SIGKILL');
    },
  });
}
