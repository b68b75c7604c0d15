import type { InputReason, Reason, UpdateReason } from '../../../shared/base/errors.js';
import type { World } from '../world.js';
import type { WireFault } from './faulty-origin.js';

export type Outcome = Reason | UpdateReason | InputReason | 'accepted' | 'killed';

export interface ObservedOutcome {
  readonly outcome: Outcome;
  readonly message: string;
  /** The bytes of application data that the client sent or received. */
  readonly applicationBytes: number;
  readonly stateUnchanged: boolean;
}

interface ScenarioDescription {
  readonly name: string;
  readonly fault: string;
  /** The outcome that the protocol requires. */
  readonly expected: Outcome;
}

export interface RunScenario extends ScenarioDescription {
  readonly run: (world: World) => Promise<ObservedOutcome>;
}

/** A scenario in which only the origin misbehaves, so `inject --serve` can leave it running for any client. */
export interface WireScenario extends ScenarioDescription {
  /** Publishes the feed that the scenario needs, and returns what the faulty origin must do. */
  readonly wire: (world: World) => Promise<WireFault>;
}

export type Scenario = RunScenario | WireScenario;

/**
 * Returns a function that declares scenarios with a common set-up. `run` does that set-up, and applies
 * the `step` in which the scenarios differ.
 */
export function scenarioBuilder<Step>(
  run: (world: World, step: Step) => Promise<ObservedOutcome>,
): (name: string, expected: Outcome, fault: string, step: Step) => RunScenario {
  return (name, expected, fault, step) => ({ name, expected, fault, run: (world) => run(world, step) });
}

/** Declares a scenario that does its own set-up. */
export const scenario = scenarioBuilder((world, run: RunScenario['run']) => run(world));
