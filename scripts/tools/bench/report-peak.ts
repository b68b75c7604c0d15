import fs from 'node:fs';

// Preloaded into a measured process, which then prints its peak memory in KiB as its last line. On Linux
// `maxRSS` starts from the parent's size, so the kernel's own high-water mark is preferred.
process.on('exit', () => {
  const status = fs.existsSync('/proc/self/status') ? fs.readFileSync('/proc/self/status', 'latin1') : '';
  fs.writeSync(2, `\n${/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS}\n`);
});
