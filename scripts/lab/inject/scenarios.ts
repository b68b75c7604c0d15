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

/** The client's timeout, in milliseconds, when the origin stalls. It is ample on loopback, and keeps runs short. */
const STALL_TIMEOUT = 1500;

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

/** Every failure scenario. Both `lrplus inject` and the tests run this list. */
export const SCENARIOS: readonly (Scenario & { readonly group: string })[] = Object.entries(GROUPS).flatMap(
  ([group, scenarios]) => scenarios.map((scenario) => ({ ...scenario, group })),
);

async function runAgainstFaultyOrigin(
  world: World,
  scenario: WireScenario,
  options: Partial<ClientOptions>,
): Promise<ObservedOutcome> {
  const fault = await scenario.wire(world);
  const tally = new ByteTally();
  const { port, close } = await startFaultyOrigin(fault, { tally });
  world.onClose(close);
  const state = await world.client(fault.view, { name: fault.view, intermediates: fault.intermediates });
  const stalls = fault.afterwards === 'stall' || Boolean(fault.byteDelay);
  const client = { ...options, port, state, timeout: stalls ? STALL_TIMEOUT : undefined };
  return observeConnection(world.stateFolder(fault.view), tally, client);
}

/** Runs a scenario in a temporary folder. `options` apply only to the client of a wire scenario. */
export async function runScenario(
  scenario: Scenario,
  options: Partial<ClientOptions> = {},
): Promise<ObservedOutcome & { readonly passed: boolean }> {
  const observed = await World.run((world) =>
    'wire' in scenario ? runAgainstFaultyOrigin(world, scenario, options) : scenario.run(world),
  );
  const { outcome, applicationBytes, stateUnchanged } = observed;
  const bytesAsExpected = scenario.expected === 'accepted' ? applicationBytes > 0 : applicationBytes === 0;
  return { ...observed, passed: outcome === scenario.expected && bytesAsExpected && stateUnchanged };
}
