import fs from 'node:fs';

// Preloading this module makes a process print its peak memory, in KiB, as the last line of standard error.
// On Linux `maxRSS` starts from the parent's size, so the kernel's VmHWM is used where it exists.
process.on('exit', () => {
  const status = fs.existsSync('/proc/self/status') ? fs.readFileSync('/proc/self/status', 'latin1') : '';
  fs.writeSync(2, `\n${/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS}\n`);
});
