import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { nextState, signTransition } from '../../../publisher/feed/transition.js';
import { hash } from '../../../shared/base/hash.js';
import type { CertId } from '../../../shared/base/identity.js';
import { compileRefs } from '../../../shared/state/compiler.js';
import { forEachLineage, streamsOf } from '../../../shared/state/graph.js';
import type { CertEntry } from '../../../shared/state/patch.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { graphOf } from '../../../shared/state/topology.js';
import { install } from '../../../shared/update/install.js';
import type { Candidate } from '../../../shared/verify/record-rules.js';
import { verifyWarm } from '../../../shared/verify/verify.js';
import { encodeSelector } from '../../../shared/wire/message.js';
import { nextDay } from '../../lab/edits.js';
import { World } from '../../lab/world.js';
import { type Benchmark, compare, type Finding, interleave, microsecondsEach } from './harness.js';
import { realSources } from './real-data.js';

/** Returns a state ten times as large: the original certificate graph, and nine copies with new IDs. */
function tenfold(state: ClosureState): ClosureState {
  const entries = new Map<CertId, CertEntry>();
  for (let copy = 1; copy < 10; copy++) {
    const renamed = (id: CertId): CertId => hash('COPY', [id, copy]);
    for (const [id, { node, facts }] of state.snapshot.certificates.entries()) {
      const parents = node.parents.map(renamed).sort();
      const copied = { ...node, twin: renamed(node.twin), parents };
      // Records are ordered by parent, and the new IDs sort differently, so match them by type and parent.
      const keys = streamsOf(id, node).map(
        ({ type, context: [, parent] }) => type + (parent ? renamed(parent) : ''),
      );
      const reordered = streamsOf(id, copied).map(
        ({ type, context: [, parent = ''] }) => facts[keys.indexOf(type + parent)]!,
      );
      entries.set(renamed(id), { node: copied, facts: reordered });
    }
  }
  const certificates = state.snapshot.certificates.with(entries);
  return nextState(state, undefined, { ...state.snapshot, certificates }, state);
}

/** Returns a function that times closure checks. It uses many lineages with m = 6, too many for the CPU's cache. */
function closureChecks(state: ClosureState, firstUse = false): () => number {
  const leaf = { notBefore: 0, notAfter: 0, dnsNames: [], ipAddresses: [] };
  const cases: { selector: Uint8Array; candidates: Candidate[] }[] = [];
  forEachLineage(graphOf(state.topology), new Set(state.topology.roots), (ids) => {
    const refs = ids.length === 3 ? compileRefs(state.view, ids) : [];
    if (refs.length === 0 || refs.some((ref) => state.records.get(ref)!.fact.value.kind === 'revoked'))
      return;
    const lineage = ids.map((id) => ({ id, name: '' }));
    cases.push({ selector: encodeSelector(refs), candidates: [{ leaf, lineage }] });
  });
  return () =>
    microsecondsEach(10_000, (i) => {
      const { selector, candidates } = cases[(i * 7919) % cases.length]!;
      // Lookups are cached for each state object, so a copy of the state starts with an empty cache.
      verifyWarm(firstUse ? { ...state } : state, selector, candidates, state.issuedAt);
    });
}

export function p256Verification(): () => number {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const message = Buffer.alloc(130);
  const signature = sign('sha256', message, privateKey);
  return () => microsecondsEach(1000, () => verify('sha256', message, publicKey, signature));
}

export const state: Benchmark = (data) =>
  World.run(async (world) => {
    await world.publish(realSources(data, ['chrome']));
    const key = world.signingKey();
    const chrome = world.publishedState('chrome');
    const large = tenfold(chrome);

    const checks = await interleave(11, {
      p256: p256Verification(),
      chrome: closureChecks(chrome),
      large: closureChecks(large),
      first: closureChecks(large, true),
    });
    const installing = (from: ClosureState | undefined, to: ClosureState, times: number): (() => number) => {
      const update = signTransition(from, to, key);
      return () => microsecondsEach(times, () => install(update, to, from)) / 1000;
    };
    const installs = await interleave(11, {
      checkpoint: installing(undefined, chrome, 1),
      delta: installing(chrome, nextDay(chrome, 16), 20),
      large: installing(large, nextDay(large, 16), 20),
    });

    const check = (where: string, times: number[], target?: Finding['target']): Finding =>
      compare(`Closure check ${where}, against one P-256 verification`, times, checks.p256, 'µs', target);
    const delta = (how: string, times: number[], against: number[], atMost: number): Finding =>
      compare(`Installing a 16-record delta ${how}`, times, against, 'ms', { atMost });
    return [
      check("in Chrome's state", checks.chrome, { atMost: 0.25 }),
      check('in ten times that state', checks.large, { atMost: 0.25 }),
      check("at a lineage's first use in an epoch", checks.first),
      delta("in Chrome's state, against the checkpoint", installs.delta, installs.checkpoint, 0.1),
      delta("in ten times that state, against Chrome's state", installs.large, installs.delta, 2),
    ];
  });
