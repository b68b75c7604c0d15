import type { InputReason, Reason, UpdateReason } from '../../../shared/base/errors.js';
import type { World } from '../world.js';
import type { WireFault } from './faulty-origin.js';

export type Outcome = Reason | UpdateReason | InputReason | 'accepted' | 'killed';

export interface ObservedOutcome {
  readonly outcome: Outcome;
  readonly message: string;
  /** Sent by the client or delivered to it. */
  readonly applicationBytes: number;
  readonly stateUnchanged: boolean;
}

interface ScenarioDescription {
  readonly name: string;
  readonly fault: string;
  /** What the paper or the design requires. */
  readonly expected: Outcome;
}

export interface RunScenario extends ScenarioDescription {
  readonly run: (world: World) => Promise<ObservedOutcome>;
}

/** A fault of the origin alone, which can therefore be left running for any client. */
export interface WireScenario extends ScenarioDescription {
  /** Publishes what it needs. The client is of view `alpha` unless it says otherwise. */
  readonly wire: (world: World) => Promise<WireFault>;
}

export type Scenario = RunScenario | WireScenario;

export function scenario(
  name: string,
  expected: Outcome,
  fault: string,
  run: RunScenario['run'],
): RunScenario {
  return { name, expected, fault, run };
}
