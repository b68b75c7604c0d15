import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { POST_QUANTUM_MINTING } from '../../../certs/tls-support.js';
import { MINUTE } from '../../../shared/base/limits.js';
import { log } from '../../cli/output.js';
import type { Benchmark, Finding } from './harness.js';

const PROGRAMS = ['unshare', 'nsenter', 'ip', 'vde_switch', 'wirefilter'];

/** Measures time to first byte between network namespaces, because a user-space relay hides TCP's congestion window. */
export const network: Benchmark = async () => {
  const env = { ...process.env, PATH: `${process.env['PATH']}:/usr/sbin` };
  const isMissing = (program: string): boolean =>
    spawnSync('sh', ['-c', `command -v ${program}`], { env }).status !== 0;
  const needs = [...(POST_QUANTUM_MINTING ? [] : ['Node 24']), ...PROGRAMS.filter(isMissing)];
  if (needs.length > 0) {
    log(`skipping network: it needs ${needs.join(', ')}`);
    return [];
  }
  const client = fileURLToPath(new URL('network-process.js', import.meta.url));
  const args = ['--map-root-user', '--net', process.execPath, client];
  const { status, stdout, stderr } = spawnSync('unshare', args, {
    env,
    encoding: 'utf8',
    timeout: 5 * MINUTE,
  });
  if (status !== 0) throw new Error(`the network benchmark failed: ${stderr}`);
  return JSON.parse(stdout) as Finding[];
};
