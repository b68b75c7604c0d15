import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { readSigningKey } from '../../../certs/files/publisher-key.js';
import { ViewFolder } from '../../../publisher/feed/folder.js';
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
import { type Benchmark, compare, interleave, microsecondsEach } from './harness.js';
import { realSources } from './real-data.js';

/** Ten copies of a state's graph under new ids. */
function tenfold(state: ClosureState): ClosureState {
  const entries = new Map<CertId, CertEntry>();
  for (let copy = 1; copy < 10; copy++) {
    const renamed = (id: CertId): CertId => hash('COPY', [id, copy]);
    for (const [id, { node, facts }] of state.snapshot.certificates.entries()) {
      const parents = node.parents.map(renamed).sort();
      const factOf = new Map(
        streamsOf(id, node).map(({ type, context }, i) => [
          type + (context[1] ? renamed(context[1]) : ''),
          facts[i]!,
        ]),
      );
      const copied = { ...node, twin: renamed(node.twin), parents };
      entries.set(renamed(id), {
        node: copied,
        facts: streamsOf(id, copied).map(({ type, context }) => factOf.get(type + (context[1] ?? ''))!),
      });
    }
  }
  return nextState(
    state,
    undefined,
    { ...state.snapshot, certificates: state.snapshot.certificates.with(entries) },
    state,
  );
}

/** Checks of many different lineages of m = 6, so that the processor's cache does not hold them all. */
function closureChecks(state: ClosureState, firstUse = false): () => number {
  const leaf = { notBefore: 0, notAfter: 0, dnsNames: [], ipAddresses: [] };
  const cases: { selector: Uint8Array; candidates: Candidate[] }[] = [];
  forEachLineage(graphOf(state.topology), new Set(state.topology.roots), (ids) => {
    const refs = ids.length === 3 ? compileRefs(state.view, ids) : [];
    if (refs.length === 0 || refs.some((ref) => state.records.get(ref)!.fact.value.kind === 'revoked'))
      return;
    cases.push({
      selector: encodeSelector(refs),
      candidates: [{ leaf, lineage: ids.map((id) => ({ id, name: '' })) }],
    });
  });
  return () =>
    microsecondsEach(10_000, (i) => {
      const { selector, candidates } = cases[(i * 7919) % cases.length]!;
      // A copy of a state has looked nothing up yet.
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
    const key = readSigningKey(world.publisher.privateKey);
    const chrome = new ViewFolder(world.feed, { publisher: key.publicKey, view: 'chrome' }).load()!.state;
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

    return [
      compare('Closure check against one P-256 verification', checks.chrome, checks.p256, 'µs', {
        atMost: 0.25,
      }),
      compare('The same on ten times the state', checks.large, checks.p256, 'µs', { atMost: 0.25 }),
      compare('The same at the first use of a lineage in an epoch', checks.first, checks.p256, 'µs'),
      compare(
        'Installing a 16-record delta against the checkpoint',
        installs.delta,
        installs.checkpoint,
        'ms',
        { atMost: 0.1 },
      ),
      compare('That delta on ten times the state against once', installs.large, installs.delta, 'ms', {
        atMost: 2,
      }),
    ];
  });
