import { contextOf, type InstalledState } from '../../../../client/installed-state.js';
import { MODES } from '../../../../client/verify/verdict.js';
import type { ChainTrace } from '../../../../client/verify/verifier.js';
import { decodeSelector } from '../../../../shared/wire/message.js';
import { startFaultyOrigin } from '../../inject/faulty-origin.js';
import { ByteTally } from '../../inject/tally.js';
import { fetchMessage } from '../../probe.js';
import type { LocalServer } from '../../servers.js';
import { wiretap } from '../../wiretap.js';
import type { World } from '../../world.js';
import { startTrace, type Visit, visit, visitPlainly } from '../visit.js';
import { type FaultName, FAULTS } from './faults.js';

export const DEMO_MODES = [...MODES, 'leaf-only'] as const;

export type DemoMode = (typeof DEMO_MODES)[number];

export interface Connection extends Visit {
  /** What the verifier did for this connection. The plain TLS client's trace is empty. */
  readonly trace: ChainTrace;
}

interface ConnectionPlan {
  readonly world: World;
  readonly port: number;
  /** The plain TLS client has no state, so it is given another client's, from which a faulty origin is set up. */
  readonly state: InstalledState;
  readonly mode: DemoMode | 'plain';
  readonly fault: FaultName | undefined;
}

/** Starts an origin that sends this client what the honest origin would, with one fault applied. */
async function faultyOrigin(plan: ConnectionPlan, fault: FaultName): Promise<LocalServer> {
  const { world, port, mode } = plan;
  const { pki } = world;
  const { view, profile, records } = contextOf(plan.state).verifier.live.current();
  const selector = await fetchMessage(port, profile);
  const selectedIds = decodeSelector(selector).map((ref) => records.get(ref)?.stream.context[0]);
  const intermediates = pki.intermediates.filter(
    ({ id }) => mode !== 'leaf-only' && (mode !== 'hint' || selectedIds.includes(id)),
  );
  const chain = [pki.certificates.leaf, ...intermediates];
  const changes = await FAULTS[fault].apply({ pki, view, chain, selector });
  return startFaultyOrigin(
    { view, profile, key: pki.server.privateKey, chain, message: selector, ...changes },
    { tally: new ByteTally() },
  );
}

/** Makes one real connection through a relay that counts its bytes. */
export async function connectOnce(plan: ConnectionPlan): Promise<Connection> {
  const { world, state, mode, fault } = plan;
  const faulty = fault && (await faultyOrigin(plan, fault));
  const tap = await wiretap(faulty?.port ?? plan.port);
  try {
    const trace = startTrace(state);
    const result =
      mode === 'plain'
        ? await visitPlainly(tap, world)
        : await visit(tap, state, mode === 'leaf-only' ? 'hint' : mode);
    return { ...result, trace };
  } finally {
    await Promise.all([tap.close(), faulty?.close()]);
  }
}
