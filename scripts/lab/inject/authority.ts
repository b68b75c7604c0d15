import { openState } from '../../../client/installed-state.js';
import { DAY, HOUR, LIMITS, SECOND } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { withStatus } from '../edits.js';
import { RoguePublisher } from './rogue-publisher.js';
import type { Outcome, RunScenario } from './scenario.js';
import { type Certificates, type Change, type Stage, staged } from './stage.js';

function policed(
  name: string,
  expected: Outcome,
  fault: string,
  policy: (certificates: Certificates) => object,
): RunScenario {
  return staged(name, expected, fault, (stage, certificates) => stage.update({}, policy(certificates)));
}

function clockAt(offset: number): Change {
  return (stage) => {
    stage.now = stage.start + offset;
  };
}

/** Revokes CA X under Root A, but leases it for an hour. */
function lease(stage: Stage, { crossA }: Certificates, revoked = false): Promise<void> {
  const leases = [{ certificate: crossA.fingerprint, until: formatTime(stage.start + HOUR), revoked }];
  return stage.update({ revoked: [stage.world.files.crossA] }, { leases });
}

/** Has the real key sign a status record that names the sources given. */
function misSourced(sources: readonly string[], kind: 'good' | 'leased'): Change {
  return async ({ world }, { crossA }) => {
    const rogue = new RoguePublisher(world);
    const installed = await rogue.install();
    const grant = { ...installed.snapshot.sources.get('policy')!, contract: 'L' } as const;
    const snapshot = {
      ...installed.snapshot,
      sources: new Map(installed.snapshot.sources).set('grant', grant),
    };
    const next = rogue.successor(
      installed,
      withStatus(snapshot, crossA.id, { generation: installed.epoch + 1, value: { kind }, sources }),
    );
    await rogue.present(rogue.offer(installed, next));
    return { state: await openState(world.stateFolder('alpha')) };
  };
}

const revokeA: Change = (stage) => stage.update({ revoked: [stage.world.files.crossA] });

export const AUTHORITY: readonly RunScenario[] = [
  staged('revoked-certificate', 'revoked', 'the cross-certificate is revoked', revokeA),
  staged('revoked-root', 'revoked', 'the root is revoked', (stage) =>
    stage.update({ revoked: [stage.world.files.views['alpha']!] }),
  ),
  policed('denied-edge', 'edge-denied', 'policy denies CA X under Root A', ({ crossA, rootA }) => ({
    denyEdges: [{ child: crossA.fingerprint, parent: rootA.fingerprint }],
  })),
  staged(
    'removed-root',
    'baseline-failed',
    'Root A leaves the view, and the origin has no other chain',
    async (stage) => {
      const { world } = stage;
      await stage.update({ views: { alpha: world.files.views['beta']! } });
      const cert = [
        world.files.leaf,
        world.files.crossA,
        world.write('issuing.pem', world.pki.certificates.issuing.toPem()),
      ];
      const { port } = await world.origin({ onStream: (socket) => stage.tally.listen(socket) }, { cert });
      return { port, fallback: 'derived' };
    },
  ),
  policed('distrusted-root', 'distrusted', 'policy distrusts the root', ({ rootA }) => ({
    distrust: [{ root: rootA.fingerprint }],
  })),
  policed(
    'distrust-after',
    'distrusted',
    'the leaf was issued a second after the distrust date',
    ({ rootA, leaf }) => ({
      distrust: [{ root: rootA.fingerprint, after: formatTime(leaf.notBefore - SECOND) }],
    }),
  ),
  policed(
    'policy-leaf-lifetime',
    'policy-denied',
    "the root's policy stream allows 47-day leaves",
    ({ rootA }) => ({
      compilerVersion: 2,
      rootPolicies: [{ root: rootA.fingerprint, maxLeafDays: 47 }],
    }),
  ),
  policed(
    'policy-domains',
    'policy-denied',
    "the root's policy stream allows only example.org",
    ({ rootA }) => ({
      compilerVersion: 2,
      rootPolicies: [{ root: rootA.fingerprint, domains: ['example.org'] }],
    }),
  ),
  staged(
    'lease-ends',
    'horizon-expired',
    'the lease of a revoked CA runs out',
    async (stage, certificates) => {
      await lease(stage, certificates);
      stage.now = stage.start + HOUR + 1;
    },
  ),
  staged(
    'lease-revoked',
    'revoked',
    'the lease of a revoked CA is revoked early',
    async (stage, certificates) => {
      await lease(stage, certificates);
      await lease(stage, certificates, true);
    },
  ),
  staged(
    'wrong-contract',
    'contract-mismatch',
    'a good status rests on a grant (L)',
    misSourced(['grant', 'policy'], 'good'),
  ),
  staged(
    'lease-without-channel',
    'contract-mismatch',
    'a lease names no source that could end it',
    misSourced(['grant'], 'leased'),
  ),
  staged(
    'withheld-past-horizon',
    'horizon-expired',
    'updates are withheld until just after the horizon',
    clockAt(7 * DAY + 1),
  ),
  staged(
    'clock-set-back',
    'clock-behind',
    'the clock is set back beyond the skew',
    clockAt(-LIMITS.clockSkew - 1),
  ),
  staged(
    'revoked-before-resumption',
    'revoked',
    'the CA is revoked between a session and its resumption',
    async (stage, certificates) => {
      const options = { state: await openState(stage.world.stateFolder('alpha')), resume: true };
      await stage.visit(options);
      await revokeA(stage, certificates);
      return options;
    },
  ),
];

export const AUTHORITY_MUST_WORK: readonly RunScenario[] = [
  staged(
    'unrelated-revocation',
    'accepted',
    'the other cross-certificate is revoked',
    (stage) => stage.update({ revoked: [stage.world.files.crossB] }),
    'both',
  ),
  staged(
    'unrelated-expiry',
    'accepted',
    'a record of the other lineage passes its horizon',
    async (stage, { crossB }) => {
      await stage.update(
        {},
        { leases: [{ certificate: crossB.fingerprint, until: formatTime(stage.start + HOUR) }] },
      );
      stage.now = stage.start + 2 * HOUR;
    },
    'both',
  ),
  staged('client-ahead', 'accepted', 'the client is an epoch ahead of the origin', (stage) =>
    stage.publish().then(() => stage.syncClient()),
  ),
  staged(
    'origin-ahead',
    'accepted',
    'the origin is an epoch and a root set ahead of the client',
    async (stage) => {
      await stage.publish({ views: { alpha: stage.world.files.views['both']! } });
      await stage.refreshOrigin();
    },
  ),
  staged(
    'withheld-until-horizon',
    'accepted',
    'updates are withheld until the very horizon',
    clockAt(7 * DAY),
  ),
  staged(
    'clock-within-skew',
    'accepted',
    'the clock is behind by the whole skew',
    clockAt(-LIMITS.clockSkew),
  ),
  staged('lease-holds', 'accepted', 'a revoked CA is under a lease', (stage, certificates) =>
    lease(stage, certificates),
  ),
  policed(
    'issued-before-distrust',
    'accepted',
    'the leaf was issued at the distrust date',
    ({ rootA, leaf }) => ({
      distrust: [{ root: rootA.fingerprint, after: formatTime(leaf.notBefore) }],
    }),
  ),
];
