import type { Command } from 'commander';
import { InputError } from '../../../shared/base/errors.js';
import { count, quoted } from '../../../shared/base/text.js';
import { type CommonFlags, port } from '../../cli/options.js';
import { fields, printLines, printResult, untilInterrupted } from '../../cli/output.js';
import { table } from '../../cli/table.js';
import { startFaultyOrigin } from '../inject/faulty-origin.js';
import type { WireScenario } from '../inject/scenario.js';
import { runScenario, SCENARIOS } from '../inject/scenarios.js';
import { World } from '../world.js';

interface Flags extends CommonFlags {
  readonly all?: boolean;
  readonly serve?: boolean;
  readonly port: number;
}

function list(flags: Flags): void {
  const scenarios = SCENARIOS.map((each) => ({
    name: each.name,
    group: each.group,
    fault: each.fault,
    expected: each.expected,
    servable: 'wire' in each,
  }));
  printResult(flags, { scenarios }, () => [
    ...table(
      ['name', 'group', 'expected', 'fault'],
      scenarios.map((s) => [s.name + (s.servable ? ' *' : ''), s.group, s.expected, s.fault]),
    ),
    '',
    'Run "lrplus inject NAME" with a scenario, a group or "all". Scenarios marked * also work with --serve.',
  ]);
}

async function run(chosen: typeof SCENARIOS, flags: Flags): Promise<void> {
  const scenarios = [];
  for (const scenario of chosen) {
    const { name, group, fault, expected } = scenario;
    const { outcome: observed, ...result } = await runScenario(scenario);
    scenarios.push({ name, group, fault, expected, observed, ...result });
    if (flags.json) continue;
    const effects = `${count(result.applicationBytes, 'application byte')}, state ${result.stateUnchanged ? 'unchanged' : 'CHANGED'}`;
    printLines([
      `${result.passed ? 'ok' : 'FAILED'}: ${name}`,
      ...fields({
        fault,
        expected,
        observed: `${observed} (${effects})`,
        message: result.message || undefined,
      }),
    ]);
  }
  const failed = scenarios.filter(({ passed }) => !passed).length;
  printResult(flags, { passed: scenarios.length - failed, failed, scenarios }, () => [
    `${scenarios.length - failed} passed, ${failed} failed`,
  ]);
  if (failed > 0) process.exitCode = 1;
}

function serve(scenario: WireScenario, flags: Flags): Promise<void> {
  return World.run(async (world) => {
    const fault = await scenario.wire(world);
    const origin = await startFaultyOrigin(fault, { port: flags.port });
    world.onClose(origin.close);
    await world.sync(fault.view, fault.view, world.feed, fault.intermediates);
    const interrupted = untilInterrupted();
    const details = {
      fault: scenario.fault,
      expected: scenario.expected,
      url: `https://127.0.0.1:${origin.port}/`,
      feed: world.feed,
      publisher: world.publisher.publicKey,
      view: fault.view,
      state: world.stateFolder(fault.view),
    };
    printResult(flags, { event: 'listening', port: origin.port, name: scenario.name, ...details }, () => [
      `serving "${scenario.name}" until interrupted`,
      ...fields(details),
      `try: lrplus get ${details.url} --state ${details.state}`,
    ]);
    await interrupted;
  });
}

export function define(command: Command): void {
  command
    .argument('[name]', 'the scenario or group to run, or "all"; leave it out to list the scenarios')
    .option('--all', 'run every scenario')
    .option('--serve', "keep the scenario's faulty server running on 127.0.0.1, to test your own client")
    .option('--port <n>', 'the port for --serve; 0 picks a free port', port, 0)
    .action(async (argument: string | undefined, flags: Flags) => {
      // The scenarios serve their feeds on loopback, which a proxy from the environment could not reach.
      process.env['no_proxy'] = '*';
      const name = argument ?? (flags.all ? 'all' : undefined);
      if (name === undefined && !flags.serve) return list(flags);
      const chosen = SCENARIOS.filter((scenario) =>
        [scenario.name, scenario.group, 'all'].includes(name ?? 'all'),
      );
      const [only] = chosen;
      if (!only) throw new InputError(`there is no scenario ${quoted(name!)}; "lrplus inject" lists them`);
      if (!flags.serve) return run(chosen, flags);
      if (chosen.length > 1 || !('wire' in only))
        throw new InputError('--serve needs a single scenario that "lrplus inject" marks with *');
      return serve(only, flags);
    });
}
