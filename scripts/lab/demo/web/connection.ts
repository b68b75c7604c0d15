import { contextOf, type InstalledState } from '../../../../client/installed-state.js';
import { MODES } from '../../../../client/verify/verdict.js';
import { Rejection } from '../../../../shared/base/errors.js';
import type { Ref } from '../../../../shared/base/identity.js';
import { compileRefs } from '../../../../shared/state/compiler.js';
import { type AuthorityRecord, horizonOf } from '../../../../shared/state/records.js';
import type { ClosureState } from '../../../../shared/state/state.js';
import { decodeSelector, selectorFor } from '../../../../shared/wire/message.js';
import { startFaultyOrigin } from '../../inject/faulty-origin.js';
import { ByteTally } from '../../inject/tally.js';
import { fetchMessage } from '../../probe.js';
import { wiretap } from '../../wiretap.js';
import type { World } from '../../world.js';
import { type Visit, visit, visitPlainly } from '../visit.js';
import { type FaultName, FAULTS } from './faults.js';
import { LINEAGES, type Node } from './pki.js';

export const DEMO_MODES = [...MODES, 'leaf-only'] as const;

export type DemoMode = (typeof DEMO_MODES)[number];

export interface NamedRecord {
  readonly ref: Ref;
  /** Absent if the client's state has no record of that name. */
  readonly record?: AuthorityRecord & { readonly horizon: number; readonly about: readonly Node[] };
}

export interface Connection extends Visit {
  /** From the leaf's issuer to the root; empty if none was selected. */
  readonly nodes: readonly Node[];
  readonly records: readonly NamedRecord[];
}

/** One client and how it is to connect. The plain one has no state of its own, and borrows one to meet a fault. */
export interface ConnectionPlan {
  readonly world: World;
  readonly port: number;
  readonly state: InstalledState;
  readonly mode: DemoMode | 'plain';
  readonly fault: FaultName | undefined;
}

function recordsOf(refs: readonly Ref[], state: ClosureState, { pki }: World): NamedRecord[] {
  const nodes = new Map(Object.entries(pki.certificates).map(([node, { id }]) => [id, node as Node]));
  return refs.map((ref) => {
    const record = state.records.get(ref);
    const about = record?.stream.context.map((id) => nodes.get(id)!) ?? [];
    return {
      ref,
      ...(record && {
        record: { ...record, about, horizon: horizonOf(record.fact, state.snapshot.sources) },
      }),
    };
  });
}

/** A client keeps no copy of its message, so the same origin is asked for it once more. */
async function messageSent(
  port: number,
  { profile }: ClosureState,
  isHinted: boolean,
): Promise<{ refs: Ref[]; bytes: number }> {
  try {
    const message = await fetchMessage(port, isHinted ? profile : undefined);
    return { refs: decodeSelector(selectorFor(message, profile)), bytes: message.length };
  } catch (error) {
    if (error instanceof Rejection) return { refs: [], bytes: 0 };
    throw error;
  }
}

/** An origin that sends what the honest one would, but for the fault. */
async function faultyOrigin(
  { world, port, mode }: ConnectionPlan,
  state: ClosureState,
  fault: FaultName,
): ReturnType<typeof startFaultyOrigin> {
  const { pki } = world;
  const { view, profile } = state;
  const selector = await fetchMessage(port, profile);
  const named = decodeSelector(selector).map((ref) => state.records.get(ref)?.stream.context[0]);
  const above = pki.intermediates.filter(
    ({ id }) => mode !== 'leaf-only' && (mode !== 'hint' || named.includes(id)),
  );
  const chain = [pki.certificates.leaf, ...above];
  const spoiled = await FAULTS[fault].spoil({ pki, view, chain, selector });
  return startFaultyOrigin(
    { view, profile, key: pki.server.privateKey, chain, message: selector, ...spoiled },
    { tally: new ByteTally() },
  );
}

/** Makes one real connection through a relay that counts its bytes. */
export async function connectOnce(plan: ConnectionPlan): Promise<Connection> {
  const { world, mode, fault } = plan;
  const state = contextOf(plan.state).verifier.live.current();
  const faulty = fault && (await faultyOrigin(plan, state, fault));
  const port = faulty?.port ?? plan.port;
  const tap = await wiretap(port);
  try {
    const result =
      mode === 'plain'
        ? await visitPlainly(tap, world)
        : await visit(tap, plan.state, mode === 'leaf-only' ? 'hint' : mode);
    const nodes = LINEAGES[result.lineage?.at(-1) ?? ''] ?? [];
    const ids = nodes.map((node) => world.pki.certificates[node].id);
    const derived = mode === 'derived' && ids.length > 0 ? compileRefs(state.view, ids) : [];
    const isSent = mode !== 'plain' && mode !== 'derived' && result.reason !== 'no-selector';
    const { refs, bytes } = isSent
      ? await messageSent(port, state, mode !== 'catalog')
      : { refs: derived, bytes: 0 };
    return { closureBytes: bytes, ...result, nodes, records: recordsOf(refs, state, world) };
  } finally {
    await Promise.all([tap.close(), faulty?.close()]);
  }
}
