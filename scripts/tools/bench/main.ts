import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { log, printJson, printLines } from '../../cli/output.js';
import { table } from '../../cli/table.js';
import { baseline } from './baseline.js';
import { connections } from './connections.js';
import type { Benchmark, Finding } from './harness.js';
import { leafStatus } from './leaf-status.js';
import { memory } from './memory.js';
import { network } from './network.js';
import { commands, scale } from './commands.js';
import { register } from './register.js';
import { state } from './state.js';

const BENCHMARKS = new Map<string, Benchmark>([
  ...Object.entries({ connections, network, register, state, baseline, commands, scale, memory }),
  ['leaf-status', leafStatus],
]);
const NEED_DATA = new Set(['register', 'state', 'baseline', 'commands']);

function describeTarget({ ratio, target }: Finding): string {
  if (!target) return '';
  const met = 'atMost' in target ? ratio.median <= target.atMost : ratio.median >= target.atLeast;
  return `${'atMost' in target ? `≤ ${target.atMost}` : `≥ ${target.atLeast}`} ${met ? 'met' : 'MISSED'}`;
}

function row(finding: Finding): string[] {
  const { median, low, high } = finding.ratio;
  const quartiles = `${low.toFixed(3)}–${high.toFixed(3)}`;
  return [finding.work, `${median.toFixed(3)}×`, quartiles, describeTarget(finding), finding.detail];
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    data: { type: 'string', default: process.env['LRPLUS_DATA'] ?? '../shared/data' },
    json: { type: 'boolean' },
  },
});
const hasData = fs.existsSync(values.data);
const findings: Finding[] = [];
for (const name of positionals.length > 0 ? positionals : BENCHMARKS.keys()) {
  const benchmark = BENCHMARKS.get(name);
  if (!benchmark) {
    log(`there is no benchmark "${name}"; choose from ${[...BENCHMARKS.keys()].join(', ')}`);
    process.exit(2);
  }
  if (NEED_DATA.has(name) && !hasData)
    log(
      `skipping ${name}: it needs the real data, and ${values.data} does not exist; give its folder with --data`,
    );
  else {
    log(`running ${name}`);
    findings.push(...(await benchmark(hasData ? fs.realpathSync(values.data) : '')));
  }
}

const machine = `Node ${process.versions.node}, OpenSSL ${process.versions.openssl}, ${os.availableParallelism()} cores of ${os.cpus()[0]?.model}`;
if (values.json) printJson({ machine, findings });
else
  printLines([
    machine,
    ...table(['benchmark', 'ratio', 'quartiles', 'target', 'medians'], findings.map(row)),
  ]);
