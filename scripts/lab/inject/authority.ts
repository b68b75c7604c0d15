import { openState } from '../../../client/installed-state.js';
import { DAY, HOUR, LIMITS, SECOND } from '../../../shared/base/limits.js';
import { formatTime } from '../../../shared/base/time.js';
import { withStatus } from '../edits.js';
import type { World } from '../world.js';
import { publishAlpha, RoguePublisher } from './rogue-publisher.js';
import { type ObservedOutcome, type RunScenario, scenarioBuilder } from './scenario.js';
import { Stage, staged, type Step } from './stage.js';

// Scenarios in which the origin is honest, and a CA's authorization or the client's clock changes.

type Policy = (certificates: World['pki']['certificates']) => object;

/** Declares a scenario in which the client connects after the publisher has applied a policy. */
const withPolicy = scenarioBuilder((world, policy: Policy) =>
  new Stage(world).run((stage) =>
    stage.update({ policy: world.writePolicy(policy(world.pki.certificates)) }),
  ),
);

/** Declares a scenario in which the client's clock is `offset` milliseconds past the first epoch. */
const withClock = scenarioBuilder((world, offset: number) =>
  new Stage(world).run((stage) => {
    stage.clockOffset = offset;
  }),
);

/** Declares a scenario for view `both`, in which the leaf has two lineages. */
const twoLineages = scenarioBuilder((world, step: Step) => new Stage(world, 'both').run(step));

/** Distrusts the leaves that Root A issued later than `offset` milliseconds after the origin's leaf. */
function distrustAfter(offset: number): Policy {
  return ({ rootA, leaf }) => ({
    distrust: [{ root: rootA.fingerprint, after: formatTime(leaf.notBefore + offset) }],
  });
}

function rootPolicy(limits: object): Policy {
  return ({ rootA }) => ({ compilerVersion: 2, rootPolicies: [{ root: rootA.fingerprint, ...limits }] });
}

/** Revokes CA X under Root A, but grants it a lease of one hour, which may itself be revoked. */
function lease(stage: Stage, revoked = false): Promise<void> {
  const { world, start } = stage;
  const certificate = world.pki.certificates.crossA.fingerprint;
  const policy = world.writePolicy({ leases: [{ certificate, until: formatTime(start + HOUR), revoked }] });
  return stage.update({ revoked: [world.files.crossA], policy });
}

/** Uses the real key to sign a status for CA X that names `sources`. The source `grant` has contract L. */
function statusFrom(sources: readonly string[], kind: 'good' | 'leased'): Step {
  return async (stage) => {
    const { world } = stage;
    await publishAlpha(world);
    await stage.syncClient();
    const rogue = new RoguePublisher(world);
    const { snapshot, epoch } = rogue.honest;
    const grant = { ...snapshot.sources.get('policy')!, contract: 'L' } as const;
    const withGrant = { ...snapshot, sources: new Map(snapshot.sources).set('grant', grant) };
    const status = { generation: epoch + 1, value: { kind }, sources };
    const edited = withStatus(withGrant, world.pki.certificates.crossA.id, status);
    await rogue.present(rogue.transition(rogue.next(rogue.honest, edited)));
    return stage.connect({ state: await openState(stage.stateFolder) });
  };
}

async function removeRootA(stage: Stage): Promise<ObservedOutcome> {
  const { world, tally } = stage;
  await stage.update({ views: { alpha: world.files.views['beta']! } });
  const issuing = world.write('issuing.pem', world.pki.certificates.issuing.toPem());
  const cert = [world.files.leaf, world.files.crossA, issuing];
  const { port } = await world.origin({ onStream: (socket) => tally.count(socket) }, { cert });
  return stage.connect({ port, fallback: 'derived' });
}

export const AUTHORITY: readonly RunScenario[] = [
  staged('revoked-certificate', 'revoked', "the CA's cross-certificate is revoked", (stage) =>
    stage.update({ revoked: [stage.world.files.crossA] }),
  ),
  staged('revoked-root', 'revoked', 'the root is revoked', (stage) =>
    stage.update({ revoked: [stage.world.files.views['alpha']!] }),
  ),
  withPolicy('denied-edge', 'edge-denied', 'the policy denies CA X under Root A', ({ crossA, rootA }) => ({
    denyEdges: [{ child: crossA.fingerprint, parent: rootA.fingerprint }],
  })),
  staged('removed-root', 'baseline-failed', "the chain's only root is removed from the view", removeRootA),
  withPolicy('distrusted-root', 'distrusted', 'the policy distrusts the root', ({ rootA }) => ({
    distrust: [{ root: rootA.fingerprint }],
  })),
  withPolicy(
    'distrust-after',
    'distrusted',
    "the leaf was issued one second after its root's distrust date",
    distrustAfter(-SECOND),
  ),
  withPolicy(
    'policy-leaf-lifetime',
    'policy-denied',
    "the leaf is valid for longer than the 47 days that its root's policy allows",
    rootPolicy({ maxLeafDays: 47 }),
  ),
  withPolicy(
    'policy-domains',
    'policy-denied',
    "the leaf is for localhost, and its root's policy allows only example.org",
    rootPolicy({ domains: ['example.org'] }),
  ),
  staged('lease-ends', 'horizon-expired', 'the lease of a revoked CA expires', async (stage) => {
    await lease(stage);
    stage.clockOffset = HOUR + 1;
  }),
  staged('lease-revoked', 'revoked', 'the lease of a revoked CA is itself revoked', async (stage) => {
    await lease(stage);
    await lease(stage, true);
  }),
  staged(
    'wrong-contract',
    'contract-mismatch',
    'a "good" status names a source with the lease contract (L)',
    statusFrom(['grant', 'policy'], 'good'),
  ),
  staged(
    'lease-without-channel',
    'contract-mismatch',
    'a lease names no source that could revoke it',
    statusFrom(['grant'], 'leased'),
  ),
  withClock('withheld-past-horizon', 'horizon-expired', 'updates are withheld past the horizon', 7 * DAY + 1),
  withClock(
    'clock-set-back',
    'clock-behind',
    "the client's clock is behind by more than the allowed skew",
    -LIMITS.clockSkew - 1,
  ),
  staged('revoked-before-resumption', 'revoked', 'the CA is revoked before a TLS session resumes', (stage) =>
    stage.resumeAfter({ revoked: [stage.world.files.crossA] }),
  ),
];

export const AUTHORITY_MUST_WORK: readonly RunScenario[] = [
  twoLineages('unrelated-revocation', 'accepted', "one of the leaf's two lineages is revoked", (stage) =>
    stage.update({ revoked: [stage.world.files.crossB] }),
  ),
  twoLineages('unrelated-expiry', 'accepted', "one of the leaf's two lineages expires", async (stage) => {
    const { world, start } = stage;
    const certificate = world.pki.certificates.crossB.fingerprint;
    const policy = world.writePolicy({ leases: [{ certificate, until: formatTime(start + HOUR) }] });
    await stage.update({ policy });
    stage.clockOffset = 2 * HOUR;
  }),
  staged('client-ahead', 'accepted', 'the client is one epoch ahead of the origin', async (stage) => {
    await stage.publish();
    await stage.syncClient();
  }),
  staged('origin-ahead', 'accepted', 'the origin has a newer root set than the client', async (stage) => {
    await stage.publish({ views: { alpha: stage.world.files.views['both']! } });
    await stage.server.origin.refresh();
  }),
  withClock('withheld-until-horizon', 'accepted', 'updates are withheld until exactly the horizon', 7 * DAY),
  withClock('clock-within-skew', 'accepted', 'the clock is behind by the allowed skew', -LIMITS.clockSkew),
  staged('lease-holds', 'accepted', 'a revoked CA has a lease that is still valid', lease),
  withPolicy(
    'issued-before-distrust',
    'accepted',
    "the leaf was issued exactly at its root's distrust date",
    distrustAfter(0),
  ),
];
