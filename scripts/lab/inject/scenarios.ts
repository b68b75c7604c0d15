import type { ClientOptions } from '../../../client/options.js';
import { World } from '../world.js';
import { AUTHORITY, AUTHORITY_MUST_WORK } from './authority.js';
import { startFaultyOrigin } from './faulty-origin.js';
import { KEYS } from './keys.js';
import { LEAF_ONLY } from './leaf-only.js';
import { LEAF_STATUS } from './leaf-status.js';
import { observeConnection } from './observe.js';
import { RECOVERY } from './recovery.js';
import type { ObservedOutcome, Scenario, WireScenario } from './scenario.js';
import { ByteTally } from './tally.js';
import { UPDATE_PLANE } from './update-plane.js';
import { WARM_PATH, WIRE_MUST_WORK } from './warm-path.js';

/** Ample on loopback, and short enough to wait out for the faults that never send. */
const PATIENCE = 1500;

const GROUPS: Record<string, readonly Scenario[]> = {
  'warm-path': WARM_PATH,
  authority: AUTHORITY,
  'must-work': [...WIRE_MUST_WORK, ...AUTHORITY_MUST_WORK],
  'update-plane': UPDATE_PLANE,
  intermediates: LEAF_ONLY,
  'leaf-status': LEAF_STATUS,
  recovery: RECOVERY,
  keys: KEYS,
};

/** The one table, which `lrplus inject` and the tests both run. */
export const SCENARIOS: readonly (Scenario & { readonly group: string })[] = Object.entries(GROUPS).flatMap(
  ([group, scenarios]) => scenarios.map((scenario) => ({ ...scenario, group })),
);

export interface ScenarioResult extends ObservedOutcome {
  readonly passed: boolean;
}

async function runWire(
  world: World,
  scenario: WireScenario,
  options: Partial<ClientOptions>,
): Promise<ObservedOutcome> {
  const fault = await scenario.wire(world);
  const tally = new ByteTally();
  const { port, close } = await startFaultyOrigin(fault, { tally });
  world.onClose(close);
  const state = await world.client(fault.view, { name: fault.view, intermediates: fault.intermediates });
  const waitsItOut = fault.afterwards === 'stall' || Boolean(fault.drip);
  return observeConnection(world.stateFolder(fault.view), tally, {
    ...options,
    port,
    state,
    ...(waitsItOut && { timeout: PATIENCE }),
  });
}

/** `options` vary the client of a wire scenario. */
export async function runScenario(
  scenario: Scenario,
  options: Partial<ClientOptions> = {},
): Promise<ScenarioResult> {
  const observed = await World.run((world) =>
    'wire' in scenario ? runWire(world, scenario, options) : scenario.run(world),
  );
  const bytesAsDue = observed.applicationBytes > 0 === (scenario.expected === 'accepted');
  return {
    ...observed,
    passed: observed.outcome === scenario.expected && bytesAsDue && observed.stateUnchanged,
  };
}
